"""The paper's two figures, and regret for each instance. Each takes the groups of one table."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from banditpylib_risk.analysis import style
from banditpylib_risk.analysis.estimates import (
    Estimate,
    TrialGroup,
    estimate,
    over_instances,
    split,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

MAX_PANELS = 12
_LEGEND_ROW_INCHES = 0.2
_LANE_INCHES = 0.025
_CUSTOMERS = "Customers, t"
_SQUEEZED = 0.25  # Of the highest curve. Those that end lower also get a panel of their own.
_MAX_POINTS = 2000  # More than a printed curve can show.

Lines = Mapping[str, dict[str, Any]]  # Each learner's keywords for `plot`.


def draw_regret(
    groups: Sequence[TrialGroup], lines: Lines, log_axes: bool, *, worst: bool = True
) -> "Figure":
    """The paper's Figure 1: regret on the worst instance against √t, where √t growth is a line.

    On logarithmic axes it is against t, so that the slope is the exponent. Without `worst` it is
    the mean over the instances, against t.
    """
    rooted = worst and not log_axes
    instances = split(groups, "instance")
    with style.canvas() as figure:
        axes, curves = figure.subplots(), []
        for learner, members in split(groups, "learner").items():
            customers, regret = over_instances(members, worst=worst)
            label = style.literal(learner)
            if len(members) < len(instances):
                label += f" ({len(members)} of the instances)"
            x = np.sqrt(customers) if rooted else customers
            regret_curve(axes, x, regret, label, lines[learner], log_axes)
            curves.append((x, regret, label, lines[learner]))
        axes.set_title(f"{_where(groups, worst)}\n{_caption(groups)}")
        axes.set(xlabel="√t, after t customers" if rooted else _CUSTOMERS, ylabel="Regret")
        finish(axes, log_x=log_axes, log_y=log_axes)
        highest = max(curve[1].mean[-1] for curve in curves)
        lowest = [curve for curve in curves if curve[1].mean[-1] < _SQUEEZED * highest]
        if not log_axes and any(curve[1].mean[-1] > 0 for curve in lowest):
            figure.set_figwidth(1.5 * figure.get_figwidth())
            places = figure.add_gridspec(1, 2, width_ratios=(10, 7))
            axes.set_subplotspec(places[0])
            panel = figure.add_subplot(places[1])
            for curve in lowest:
                _curve(panel, *curve)
            panel.set(title="The lowest, magnified", xlabel=axes.get_xlabel())
            finish(panel, log_x=False, log_y=False)
            panel.locator_params(axis="x", nbins=4)
        legend_below(figure)
    return figure


def draw_regret_panels(groups: Sequence[TrialGroup], lines: Lines, log_axes: bool) -> "Figure":
    """Regret against t, with a panel for each instance."""

    def panel(axes: "Axes", members: list[TrialGroup]) -> None:
        for group in members:
            label, line = style.literal(group.learner), lines[group.learner]
            regret_curve(axes, group.customers, group.regret, label, line, log_axes)
        finish(axes, log_x=log_axes, log_y=log_axes)

    return _draw_panels(groups, panel, "Regret")


def draw_seen_criterion(groups: Sequence[TrialGroup], lines: Lines, log_axes: bool) -> "Figure":
    """The paper's Figure 2: the criterion of the profits seen between checkpoints, against t."""

    def panel(axes: "Axes", members: list[TrialGroup]) -> None:
        floor = -math.inf
        if all(not (g.seen.mean < 0).any() for g in members if g.seen is not None):
            floor = 0.0
        for group in members:
            if group.seen is not None:
                line = lines[group.learner] | {"linestyle": "-", "linewidth": 1.0}
                seen = group.seen._replace(low=np.maximum(group.seen.low, floor))
                _curve(axes, group.customers, seen, style.literal(group.learner), line)
        if not math.isnan(best := members[0].best_value):
            axes.axhline(best, color=style.BLACK, linestyle=":", linewidth=1.3, label="Optimum")
        finish(axes, log_x=log_axes, log_y=False)  # A criterion may have any sign.

    windows = {int(np.diff(group.customers, prepend=0).max()) for group in groups}
    span = f"per {min(windows):,} customers" if len(windows) == 1 else "between checkpoints"
    return _draw_panels(groups, panel, f"Criterion of the profits seen\n{span}")


def draw_season(groups: Sequence[TrialGroup], lines: Lines, log_axes: bool) -> "Figure":
    """Regret from the fluid bound, and what is left of the stock, as means over the instances."""
    with style.canvas((10.5, 3.8), fit=False) as figure:
        panels = figure.subplots(1, 3)
        for learner, members in split(groups, "learner").items():
            customers, regret = over_instances(members)
            label, line = style.literal(learner), lines[learner]
            regret_curve(panels[0], customers, regret, label, line, log_axes)
            stocks = [_stock_curves(g, customers) for g in members if g.recorded("season")]
            samples = stocks[0] if len(stocks) == 1 else np.array([one.mean(0) for one in stocks])
            for place, axes in enumerate(panels[1:] if stocks else []):
                _curve(axes, customers, estimate(samples[:, place]), label, line)
        quantities = "Regret from the fluid bound", "Units left, %", "Products sold out"
        for axes, quantity in zip(panels, quantities, strict=True):
            axes.set(xlabel=_CUSTOMERS, ylabel=quantity, ylim=None if axes is panels[0] else 0)
            if axes.get_lines():
                finish(axes, log_x=log_axes, log_y=log_axes and axes is panels[0])
            _thin_ticks(axes)
        _share_margins(figure, f"{_where(groups, False)}\n{_caption(groups)}", legend_below(figure))
    return figure


def draw_stops(groups: Sequence[TrialGroup], lines: Lines, log_axes: bool) -> "Figure":
    """The share of each learner's trials that have stopped, against t on a logarithmic axis."""
    criterion, horizon, _ = groups[0].conditions
    with style.canvas() as figure:
        axes = figure.subplots()
        for learner, members in split(groups, "learner").items():
            ends = np.sort(np.concatenate([group.ends for group in members]))
            stopped = 100 * np.cumsum(ends < horizon) / len(ends)
            right = np.mean([group.right_share for group in members])
            label = f"{style.literal(learner)}: {right:.1%} within its tolerance"
            axes.step(ends, stopped, where="post", label=label, **lines[learner])
        title = f"Finding the {style.literal(criterion)}"
        axes.set(title=title, xlabel=_CUSTOMERS, ylabel="Trials that have stopped, %", ylim=0)
        finish(axes, log_x=True, log_y=False)
        legend_below(figure)
    return figure


def _stock_curves(group: TrialGroup, customers: np.ndarray) -> np.ndarray:
    """By trial and time: the percentage of the limited units left, and the products sold out."""
    curves = []
    for trial, season in zip(group.trials, group.recorded("season"), strict=True):
        left = np.divide(season.units_left, sum(filter(math.isfinite, season.stock)) / 100 or 1)
        curves.append(
            [np.interp(customers, trial.total_actions, y) for y in (left, season.sold_out)]
        )
    return np.array(curves)


def _where(groups: Sequence[TrialGroup], worst: bool) -> str:
    if (instances := len(split(groups, "instance"))) == 1:
        return style.literal(groups[0].instance)
    if worst:
        return f"Worst of {instances} instances"
    return f"Mean of {instances} instances, whose spread gives the bands"


def _draw_panels(
    groups: Sequence[TrialGroup], panel: Callable[["Axes", list[TrialGroup]], None], quantity: str
) -> "Figure":
    instances = split(groups, "instance")
    caption = _caption(groups)
    if len(instances) > MAX_PANELS:
        caption += f"\nThe {MAX_PANELS} of {len(instances)} instances with the most regret"
        ranked = sorted(instances, key=lambda i: -max(g.regret.mean[-1] for g in instances[i]))
        instances = {name: instances[name] for name in instances if name in ranked[:MAX_PANELS]}
    columns = math.ceil(math.sqrt(len(instances)))
    rows = math.ceil(len(instances) / columns)
    size = (max(6.4, 2.8 * columns), max(4.0, 2.1 * rows + 1.2))
    with style.canvas(size, fit=len(instances) == 1) as figure:
        for place, (instance, members) in enumerate(instances.items()):
            axes = figure.add_subplot(rows, columns, place + 1)
            panel(axes, members)
            axes.set_title(style.literal(instance))
            if place + columns >= len(instances):
                axes.set_xlabel(_CUSTOMERS)
            if place % columns == 0:
                axes.set_ylabel(quantity)
            if columns > 1:
                _thin_ticks(axes)
        legend_height = legend_below(figure)
        if len(instances) == 1:
            axes.set_title(f"{axes.get_title()}\n{caption}")
        else:
            _share_margins(figure, caption, legend_height)
    return figure


def _share_margins(figure: "Figure", caption: str, legend_height: float) -> None:
    # Fixed margins, in inches: fitting them to a dozen panels takes seconds.
    width, height = figure.get_size_inches()
    top, bottom = 0.65 + 0.17 * caption.count("\n"), 0.75 + legend_height
    figure.subplots_adjust(
        1.05 / width, bottom / height, 1 - 0.3 / width, 1 - top / height, 0.35, 0.4
    )
    figure.suptitle(caption, fontsize=10, y=1 - 0.1 / height)


def legend_below(figure: "Figure") -> float:
    """Add a legend where it covers no curve, and room for it. Return its height in inches."""
    handles: dict[object, Any] = {}
    for axes in figure.axes:
        handles |= {line.get_label(): line for line in axes.get_lines()}
    longest = max(len(str(label)) for label in handles)
    fitting = max(1, int(figure.get_figwidth() / (0.5 + 0.072 * longest)))
    rows = math.ceil(len(handles) / fitting)
    where: Any = "outside lower center" if figure.get_layout_engine() else "lower center"
    legend = figure.legend(
        handles=list(handles.values()),
        loc=where,
        ncols=math.ceil(len(handles) / rows),
        columnspacing=1,
    )
    for line in legend.get_lines():
        line.set_linewidth(2)
    height = _LEGEND_ROW_INCHES * rows
    figure.set_figheight(figure.get_figheight() + height)
    return height


def regret_curve(
    axes: "Axes", x: np.ndarray, y: Estimate, label: str, line: dict[str, Any], log_y: bool
) -> None:
    """Draw regret with its band."""
    if log_y:
        y = Estimate(*np.where(y.mean > 0, y, math.nan))
        label += "" if (y.mean > 0).any() else " (no regret)"
    _curve(axes, x, y, label, line)


def interval_bars(
    axes: "Axes", x: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str, lane: float
) -> None:
    """Draw intervals at a few points, each learner's in its own lane, where bands would merge."""
    from matplotlib.transforms import ScaledTranslation

    shown = np.isfinite([x, low, high]).all(axis=0) & (low > 0)
    x, low, high = x[shown], low[shown], high[shown]
    aside = ScaledTranslation(lane * _LANE_INCHES, 0, axes.figure.dpi_scale_trans)
    bars = axes.vlines(x, low, high, colors=colour, linewidth=1, alpha=0.7, zorder=1)
    bars.set_transform(axes.transData + aside)


def _curve(axes: "Axes", x: np.ndarray, y: Estimate, label: str, line: dict[str, Any]) -> None:
    shown = np.arange(len(x))
    if len(x) > _MAX_POINTS:  # Half of them near the start, which logarithmic axes spread out.
        spaced = [space(1, len(x), _MAX_POINTS // 2) for space in (np.linspace, np.geomspace)]
        shown = np.unique(np.round(spaced).astype(int)) - 1
    marker: dict[str, Any] = {"marker": "o"} if np.isfinite(y.mean).sum() == 1 else {}
    axes.plot(x[shown], y.mean[shown], label=label, **marker | line)
    axes.fill_between(x[shown], y.low[shown], y.high[shown], color=line["color"], alpha=0.2, lw=0)


def finish(axes: "Axes", *, log_x: bool, log_y: bool) -> None:
    """Set the scales and the ticks. An axis with nothing above 0 stays linear."""
    points = np.concatenate([line.get_xydata() for line in axes.get_lines()])
    positive = (points[np.isfinite(points).all(axis=1)] > 0).any(axis=0)
    if log_x and positive[0]:
        axes.set_xscale("log")
    else:
        axes.set_xlim(left=min(0, points[:, 0].min()))
    if log_y and positive[1]:
        axes.set_yscale("log")
        # A band that nears 0 would squeeze the curves into the top of the panel.
        lowest = points[points[:, 1] > 0, 1].min()
        axes.set_ylim(bottom=max(axes.get_ylim()[0], lowest / 3))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(_tick_label)
        if axis.get_scale() == "log":
            _label_between_powers(axis)


def _tick_label(value: float, place: object = None) -> str:
    return f"{value:,.10g}".replace("-", "−")


def _label_between_powers(axis: "Axis") -> None:
    """Label more of a logarithmic axis the shorter it is, in plain numbers as elsewhere."""

    def label(value: float, place: object) -> str:
        low, high = axis.get_view_interval()
        wanted = high < 4 * low or (high < 50 * low and f"{value:.0e}"[0] in "25")
        return _tick_label(value) if wanted else ""

    axis.set_minor_formatter(label)


def _thin_ticks(axes: "Axes") -> None:
    if axes.get_xscale() == "linear":
        axes.locator_params(axis="x", nbins=3, steps=[1, 2, 5, 10])
    else:
        axes.locator_params(axis="x", numticks=4)
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    if axes.get_yscale() == "linear":
        axes.locator_params(axis="y", nbins=4)
    axes.tick_params(which="both", labelsize=8)


def _caption(groups: Sequence[TrialGroup]) -> str:
    criterion, _, batch_size = groups[0].conditions
    fewest, most = (pick(len(group.trials) for group in groups) for pick in (min, max))
    trials = f"{most}" if fewest == most else f"{fewest} to {most}"
    parts = [
        style.literal(criterion),
        f"batches of {batch_size:,}" if batch_size > 1 else "",
        f"{trials} trials averaged, with 95% bands" if most > 1 else "one trial",
    ]
    return ", ".join(filter(None, parts))
