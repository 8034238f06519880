"""The two figures of a recommendation."""

import textwrap
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from banditpylib_risk._wording import amount, listed, percent
from banditpylib_risk.analysis import style
from banditpylib_risk.retail.frontier import Frontier
from banditpylib_risk.retail.period import simulate_averages
from banditpylib_risk.retail.recommendation import Recommendation
from banditpylib_risk.retail.report import TITLES

_COLOURS = {"recommended": style.BLUE, "best_mean": style.VERMILION, "current": style.GREEN}
_MARKERS = {"recommended": ("o", 14), "best_mean": ("s", 9), "current": ("^", 9)}
_LINES = {"recommended": "-", "best_mean": "--", "current": ":"}
_SYMBOLS = {"alpha": "α", "theta": "θ", "rho": "ρ"}
_MOST_BARS = 12


def draw_distribution(recommendation: Recommendation, stem: Path) -> None:
    """Draw one customer's profit from each shelf and, with a period, that period's average."""
    period = recommendation.period
    with style.drawing(stem, size=(7.5, 4.4 if period is None else 7.2)) as figure:
        layout: Any = [["none", "sales"]] + [["period", "period"]] * (period is not None)
        axes = figure.subplot_mosaic(layout, width_ratios=[1, 3.5])
        _draw_no_purchase(axes["none"], recommendation)
        _draw_sales(axes["sales"], recommendation)
        # Where nearly everyone buys nothing, sales would not show on the same scale.
        none, sales = (axes[name].get_ylim()[1] for name in ("none", "sales"))
        if none < 4 * sales:
            for name in ("none", "sales"):
                axes[name].set_ylim(0, max(none, sales))
        else:
            axes["sales"].set_ylabel("Share of customers (%), enlarged")
        if period is not None:
            _draw_periods(axes["period"], recommendation, period.customers)
        figure.suptitle(f"Profit from each assortment, by {recommendation.reward.label}")
        _legend(figure, axes["sales"].containers, recommendation)


def draw_frontier(recommendation: Recommendation, frontier: Frontier, stem: Path) -> None:
    """Draw expected profit against its spread, for the best shelf at each parameter value."""
    symbol = _SYMBOLS.get(frontier.parameter, frontier.parameter)
    runs = [list(run) for _, run in groupby(frontier.points, lambda point: point.shelf.products)]
    with style.drawing(stem, size=(7.5, 5.2)) as figure:
        axes = figure.subplots()
        places = [(run[0].shelf.spread, run[0].shelf.mean) for run in runs]
        axes.plot(*np.reshape(places, (-1, 2)).T, ".-", color=style.GREY, zorder=3)
        handles = []
        for name, shelf in recommendation.shelves.items():
            marker, size = _MARKERS[name]
            handles += axes.plot(
                shelf.spread, shelf.mean, marker, c=_COLOURS[name], ms=size, mew=2, fillstyle="none"
            )
        axes.margins(x=0.25, y=0.12)
        axes.set_xlim(left=max(0, axes.get_xlim()[0]))
        labels = []
        for run in runs:
            low, high = (f"{point.setting:g}" for point in (run[0], run[-1]))
            labels.append(f"{symbol} = {low}" + f" to {high}" * (low != high))
        _annotate(axes, places, labels)
        axes.set(
            title=f"Best assortments by {frontier.criterion} as {symbol} varies",
            xlabel="Risk: standard deviation of one customer's profit",
            ylabel="Return: expected profit per customer",
        )
        _legend(figure, handles, recommendation)


def _draw_no_purchase(axes: Any, recommendation: Recommendation) -> None:
    chances = [shelf.no_purchase for shelf in recommendation.shelves.values()]
    colours = [_COLOURS[name] for name in recommendation.shelves]
    bars = axes.bar(range(len(chances)), np.multiply(chances, 100), color=colours)
    axes.bar_label(bars, list(map(percent, chances)), fontsize=8)
    axes.set(xticks=[], xlabel="No purchase", ylabel="Share of customers (%)")


def _draw_sales(axes: Any, recommendation: Recommendation) -> None:
    shelves = recommendation.shelves
    profits = np.unique(np.concatenate([shelf.profits[1:] for shelf in shelves.values()]))
    if len(profits) <= _MOST_BARS:
        edges = np.append(profits, np.inf)
        labels = [f"{profit:,.8g}" for profit in profits]
    else:
        edges = np.linspace(profits[0], profits[-1], _MOST_BARS + 1)
        labels = [f"{amount(edge)}+" for edge in edges[:-1]]
    width = 0.8 / len(shelves)
    for place, (name, shelf) in enumerate(shelves.items()):
        chances, _ = np.histogram(shelf.profits[1:], edges, weights=shelf.probabilities[1:])
        middles = np.arange(len(labels)) - 0.4 + (place + 0.5) * width
        axes.bar(middles, 100 * chances, width, color=_COLOURS[name])
    axes.set_xticks(range(len(labels)), labels, rotation=45 * (len("".join(labels)) > 45))
    axes.set_xlabel("Profit from a customer who buys")
    axes.grid(axis="x", visible=False)


def _draw_periods(axes: Any, recommendation: Recommendation, customers: int) -> None:
    for name, shelf in recommendation.shelves.items():
        levels = np.linspace(0.001, 0.999, 999)
        quantiles = np.quantile(simulate_averages(shelf, customers), levels)
        axes.step(quantiles, 100 * levels, _LINES[name], where="post", color=_COLOURS[name])
    alpha = recommendation.reward.parameters["alpha"]
    axes.axhline(100 * alpha, color=style.GREY, linewidth=0.8)
    note = f"the worst {100 * alpha:g}% lie below"
    axes.text(1, 100 * alpha + 1.5, note, ha="right", transform=axes.get_yaxis_transform())
    axes.set(
        xlabel=f"Average profit per customer over {customers:,} customers (simulated)",
        ylabel="Periods at or below (%)",
    )


def _annotate(axes: Any, places: list[tuple[float, float]], labels: list[str]) -> None:
    """Label the points that have room, the ends first."""
    low, high = axes.get_ylim()
    taken: list[float] = []
    for index in sorted(range(len(places)), key=lambda i: 0 < i < len(places) - 1):
        height = (places[index][1] - low) / (high - low)
        if all(abs(height - other) > 0.045 for other in taken):
            taken.append(height)
            axes.annotate(
                labels[index],
                places[index],
                (11, -9),
                textcoords="offset points",
                fontsize=8,
                bbox={"color": "white", "alpha": 0.85, "pad": 1},
            )


def _legend(figure: Any, handles: list[Any], recommendation: Recommendation) -> None:
    labels = []
    for name, shelf in recommendation.shelves.items():
        ids = listed([style.literal(id_) for id_ in recommendation.ids(shelf)])
        lines = textwrap.wrap(f"{TITLES[name]}: {ids}", 95, break_long_words=False)
        labels.append("\n".join(lines))
    figure.legend(handles, labels, loc="outside lower left", labelspacing=0.8)
