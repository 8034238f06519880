"""The figures of a recommendation. Importing this module loads no matplotlib."""

import textwrap
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from banditpylib_risk._support.wording import listed, p_value, percent
from banditpylib_risk.analysis import style
from banditpylib_risk.retail.advice.period import simulate_averages, swings_of
from banditpylib_risk.retail.advice.recommendation import Frontier, Recommendation
from banditpylib_risk.retail.report.sentences import TITLES
from banditpylib_risk.retail.results import FitCheck

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {
    "recommended": style.BLUE,
    "best_mean": style.VERMILION,
    "current": style.GREEN,
    "candidate": style.PURPLE,
}
_MARKERS = {
    "recommended": ("o", 14),
    "best_mean": ("s", 9),
    "current": ("^", 9),
    "candidate": ("D", 8),
}
_LINES = {"recommended": "-", "best_mean": "--", "current": ":", "candidate": "-."}
_SYMBOLS = {"alpha": "α", "theta": "θ", "rho": "ρ"}
_CELLS = {"shelves": "on one shelf, or its rare ones", "pairs": "beside another product"}
_MOST_BARS = 12
_MOST_CELLS = 3000
_MOST_LABELS = 4
_LABEL_OFFSETS = [
    (x, y) for far in (11, 22) for x, y in [(far, -4), (-far, 4), (far, -16), (-far, 16)]
]


class Axis:
    """Gives values their place, in percent, on an axis of the web page that holds them and 0."""

    def __init__(self, values: Sequence[float]) -> None:
        self.low, self.high = min([0.0, *values]), max([0.0, *values])

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low or 1)
        return round(4 + 92 * min(max(share, 0), 1), 2)


def draw_all(found: Recommendation, frontier: Frontier) -> dict[str, "Figure"]:
    """Return each figure by the stem of its files."""
    figures = {
        "profit_distribution": draw_distribution(found),
        "frontier": draw_frontier(found, frontier),
    }
    if found.shop.check is not None:
        figures["fit_check"] = draw_check(found.shop.check)
    return figures


def draw_distribution(found: Recommendation) -> "Figure":
    """Draw one customer's profit from each shelf and, with a period, that period's average."""
    period = found.period
    with style.canvas(size=(7.5, 5.2 if period is None else 8.0)) as figure:
        layout: Any = [["none", "sales"]] + [["period", "period"]] * (period is not None)
        axes = figure.subplot_mosaic(layout, width_ratios=[1, 3.5])
        _draw_no_purchase(axes["none"], found)
        _draw_sales(axes["sales"], found)
        # Where nearly everyone buys nothing, sales would not show on the same scale.
        none, sales = (axes[name].get_ylim()[1] for name in ("none", "sales"))
        if none < 4 * sales:
            for name in ("none", "sales"):
                axes[name].set_ylim(0, max(none, sales))
        else:
            axes["sales"].set_ylabel("Share of customers (%), enlarged")
        if period is not None:
            _draw_periods(axes["period"], found, period.customers)
        figure.suptitle(f"Profit from each assortment, by {style.literal(found.label)}")
        _legend(figure, axes["sales"].containers, found)
    return figure


def draw_frontier(found: Recommendation, frontier: Frontier) -> "Figure":
    """Draw expected profit against its spread, for the best shelf at each parameter value."""
    symbol = _SYMBOLS.get(frontier.parameter, frontier.parameter)
    runs = [list(run) for _, run in groupby(frontier.points, lambda point: point.shelf.products)]
    with style.canvas(size=(7.5, 5.2)) as figure:
        axes = figure.subplots()
        places = [(run[0].shelf.spread, run[0].shelf.mean) for run in runs]
        axes.plot(*np.reshape(places, (-1, 2)).T, ".-", color=style.GREY, zorder=3)
        handles = []
        for name, shelf in found.compared.items():
            marker, size = _MARKERS[name]
            handles += axes.plot(
                shelf.spread, shelf.mean, marker, c=_COLOURS[name], ms=size, mew=2, fillstyle="none"
            )
        axes.margins(x=0.25, y=0.12)
        axes.set_xlim(left=max(0, axes.get_xlim()[0]))
        labels = []
        for run in runs:
            low, high = (f"{point.setting:g}" for point in (run[0], run[-1]))
            labels.append(f"{symbol} = {low}" + f" to {high}" * bool(low != high))
        axes.set(
            title=f"Best assortments by {frontier.criterion} as {symbol} varies",
            xlabel="Risk: standard deviation of one customer's profit",
            ylabel="Return: expected profit per customer",
        )
        _legend(figure, handles, found)
        _annotate(axes, places, labels)
    return figure


def draw_check(check: FitCheck) -> "Figure":
    """Draw the share of visits that bought each product against the share that the fit predicts."""
    step = -(-len(check.observed) // _MOST_CELLS)
    predicted, observed = 100 * check.predicted[::step], 100 * check.observed[::step]
    with style.canvas(size=(5.8, 5.6)) as figure:
        axes, most = figure.subplots(), 1.05 * max(predicted.max(), observed.max())
        axes.plot([0, most], [0, most], color=style.GREY, linewidth=1, label="A perfect fit")
        label = f"A product {_CELLS[check.cells]}"
        axes.plot(predicted, observed, "o", c=style.BLUE, ms=4, mew=0, alpha=0.6, label=label)
        axes.set(
            title=f"The model against the log: p {p_value(check.p_value)}",
            xlabel="Predicted share of visits that buy it (%)",
            ylabel="Observed share (%)",
            xlim=(0, most),
            ylim=(0, most),
        )
        figure.legend(loc="outside lower left", ncols=2)
    return figure


def _draw_no_purchase(axes: Any, found: Recommendation) -> None:
    chances = [shelf.no_purchase for shelf in found.compared.values()]
    colours = [_COLOURS[name] for name in found.compared]
    bars = axes.bar(range(len(chances)), np.multiply(chances, 100), color=colours)
    axes.bar_label(bars, list(map(percent, chances)), fontsize=8)
    axes.set(xticks=[], xlabel="No purchase", ylabel="Share of customers (%)")


def _draw_sales(axes: Any, found: Recommendation) -> None:
    """Draw a bar for each product, by rising profit. Those that earn least share the last."""
    shelves, catalog = found.compared, found.shop.catalog
    sales = np.zeros((len(shelves), len(catalog.ids)))
    for row, shelf in zip(sales, shelves.values(), strict=True):
        row[list(shelf.products)] = 100 * shelf.probabilities[1:]
    shown = np.unique([product for shelf in shelves.values() for product in shelf.products])
    ranked = shown[np.argsort(-(sales.max(axis=0) * catalog.profits)[shown], kind="stable")]
    own = sorted(ranked[: _MOST_BARS - (len(shown) > _MOST_BARS)], key=catalog.profits.__getitem__)
    labels = [f"{style.literal(catalog.ids[i])} ({catalog.profits[i]:,.6g})" for i in own]
    heights = sales[:, own]
    if len(rest := ranked[len(own) :]):
        labels.append(f"{len(rest):,} others")
        heights = np.column_stack([heights, sales[:, rest].sum(axis=1)])
    width = 0.8 / len(shelves)
    for place, (name, row) in enumerate(zip(shelves, heights, strict=True)):
        middles = np.arange(len(labels)) - 0.4 + (place + 0.5) * width
        axes.bar(middles, row, width, color=_COLOURS[name])
    axes.set_xticks(range(len(labels)), labels, rotation=35, ha="right", rotation_mode="anchor")
    axes.set_xlabel("The product bought, and its profit")
    axes.grid(axis="x", visible=False)


def _draw_periods(axes: Any, found: Recommendation, customers: int) -> None:
    swings = swings_of(found.shop.fit, customers)
    for name, shelf in found.compared.items():
        levels = np.linspace(0.001, 0.999, 999)
        quantiles = np.quantile(simulate_averages(shelf, customers, swings), levels)
        axes.step(quantiles, 100 * levels, _LINES[name], where="post", color=_COLOURS[name])
    alpha = found.parameters["alpha"]
    axes.axhline(100 * alpha, color=style.GREY, linewidth=0.8)
    note = f"the worst {100 * alpha:g}% lie below"
    axes.text(1, 100 * alpha + 1.5, note, ha="right", transform=axes.get_yaxis_transform())
    how = "simulated" if swings is None else "simulated, with the log's swings"
    axes.set(
        xlabel=f"Average profit per customer over {customers:,} customers ({how})",
        ylabel="Periods at or below (%)",
    )


def _annotate(axes: Any, places: list[tuple[float, float]], labels: list[str]) -> None:
    """Label a few points that have room, the ends first, clear of every marker and other label."""
    from matplotlib.transforms import Bbox

    axes.figure.draw_without_rendering()
    pixels = axes.figure.dpi / 72
    taken = [
        Bbox([centre, centre]).padded((line.get_markersize() / 2 + 2) * pixels)
        for line in axes.lines
        for centre in axes.transData.transform(line.get_xydata())
    ]
    chosen = np.unique(np.linspace(0, len(places) - 1, min(len(places), _MOST_LABELS)).round())
    for index in sorted(map(int, chosen), key=lambda i: 0 < i < len(places) - 1):
        for offset in _LABEL_OFFSETS:
            label = axes.annotate(
                labels[index],
                places[index],
                offset,
                textcoords="offset points",
                ha="left" if offset[0] > 0 else "right",
                va="center",
                fontsize=8,
                in_layout=False,
            )
            box = label.get_window_extent().padded(pixels)
            if not box.count_overlaps(taken) and axes.bbox.count_contains(box.corners()) == 4:
                taken.append(box)
                break
            label.remove()


def _legend(figure: Any, handles: list[Any], found: Recommendation) -> None:
    labels = []
    for name, shelf in found.compared.items():
        ids = listed([style.literal(id_) for id_ in found.in_display_order(shelf)])
        lines = textwrap.wrap(f"{TITLES[name]}: {ids}", 95, break_long_words=False)
        labels.append("\n".join(lines))
    figure.legend(handles, labels, loc="outside lower left", labelspacing=0.8)
