"""The paper's two figures, and regret for each instance. Each takes the groups of one setting."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from banditpylib_risk.analysis import style
from banditpylib_risk.analysis.estimates import Estimate, Group, shared_checkpoints

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Lines = Mapping[str, dict[str, Any]]

MAX_PANELS = 12
_MAX_POINTS = 2000  # More than a printed curve can show.


def worst_instance_regret(groups: Sequence[Group]) -> tuple[np.ndarray, Estimate]:
    """Return checkpoints, and at each the estimate on the instance with the most mean regret."""
    customers = shared_checkpoints([group.customers for group in groups])
    stacked = np.array(
        [np.array(g.regret)[:, np.searchsorted(g.customers, customers)] for g in groups]
    )
    worst = stacked[:, 0].argmax(axis=0)
    return customers, Estimate(*stacked[worst, :, np.arange(len(customers))].T)


def draw_worst_regret(groups: Sequence[Group], stem: Path, lines: Lines) -> None:
    """The paper's Figure 1: regret on the worst instance against √t, where √t growth is a line."""
    instances = _by(groups, lambda group: group.instance)
    with style.drawing(stem) as figure:
        axes = figure.subplots()
        for learner, members in _by(groups, lambda group: group.learner).items():
            customers, regret = worst_instance_regret(members)
            label = style.literal(learner)
            if len(members) < len(instances):
                label += f" ({len(members)} of the instances)"
            _curve(axes, np.sqrt(customers), regret, label, lines[learner])
        where = style.literal(groups[0].instance)
        if len(instances) > 1:
            where = f"Worst of {len(instances)} instances"
        axes.set_title(f"{where}\n{_caption(groups)}")
        axes.set(xlabel="√t, after t customers", ylabel="Regret")
        _finish(axes)
        axes.legend(loc="upper left")


def draw_regret_panels(groups: Sequence[Group], stem: Path, lines: Lines) -> None:
    """Regret against t, with a panel for each instance."""

    def panel(axes: "Axes", members: list[Group]) -> None:
        for group in members:
            label = style.literal(group.learner)
            _curve(axes, group.customers, group.regret, label, lines[group.learner])

    _draw_panels(groups, stem, panel, "Regret")


def draw_seen_criterion(groups: Sequence[Group], stem: Path, lines: Lines) -> None:
    """The paper's Figure 2: the criterion of the profits seen between checkpoints, against t."""

    def panel(axes: "Axes", members: list[Group]) -> None:
        for group in members:
            if group.seen is not None:
                line = lines[group.learner] | {"linestyle": "-", "linewidth": 1.0}
                _curve(axes, group.customers, group.seen, style.literal(group.learner), line)
        if not math.isnan(best := members[0].best_value):
            axes.axhline(best, color=style.BLACK, linestyle=":", linewidth=1.3, label="Optimum")

    windows = {int(np.diff(group.customers, prepend=0).max()) for group in groups}
    span = f"per {min(windows):,} customers" if len(windows) == 1 else "between checkpoints"
    _draw_panels(groups, stem, panel, f"Criterion of the profits seen\n{span}")


def _draw_panels(
    groups: Sequence[Group],
    stem: Path,
    panel: Callable[["Axes", list[Group]], None],
    quantity: str,
) -> None:
    instances = _by(groups, lambda group: group.instance)
    caption = _caption(groups)
    if len(instances) > MAX_PANELS:
        caption += f"\nThe {MAX_PANELS} of {len(instances)} instances with the most regret"
        ranked = sorted(instances, key=lambda i: -max(g.regret.mean[-1] for g in instances[i]))
        instances = {name: instances[name] for name in instances if name in ranked[:MAX_PANELS]}
    columns = math.ceil(math.sqrt(len(instances)))
    rows = math.ceil(len(instances) / columns)
    size = (max(6.4, 2.8 * columns), max(4.0, 2.1 * rows + 1.2))
    with style.drawing(stem, size=size, fit=len(instances) == 1) as figure:
        for place, (instance, members) in enumerate(instances.items()):
            axes = figure.add_subplot(rows, columns, place + 1)
            panel(axes, members)
            axes.set_title(style.literal(instance))
            if place + columns >= len(instances):
                axes.set_xlabel("Customers, t")
            if place % columns == 0:
                axes.set_ylabel(quantity)
            _finish(axes, few_ticks=columns > 1)
        if len(instances) == 1:
            axes.set_title(f"{axes.get_title()}\n{caption}")
        else:
            _share_margins(figure, caption)
        _legend_below(figure)


def _share_margins(figure: "Figure", caption: str) -> None:
    # Fixed margins, in inches: fitting them to a dozen panels takes seconds.
    width, height = figure.get_size_inches()
    top = 0.65 + 0.17 * caption.count("\n")
    figure.subplots_adjust(1.05 / width, 1.0 / height, 1 - 0.3 / width, 1 - top / height, 0.35, 0.4)
    figure.suptitle(caption, fontsize=10, y=1 - 0.1 / height)


def _legend_below(figure: "Figure") -> None:
    handles: dict[object, Any] = {}
    for axes in figure.axes:
        handles |= {line.get_label(): line for line in axes.get_lines()}
    longest = max(len(str(label)) for label in handles)
    fitting = max(1, int(figure.get_figwidth() / (0.35 + 0.07 * longest)))
    where: Any = "outside lower center" if len(figure.axes) == 1 else "lower center"
    legend = figure.legend(
        handles=list(handles.values()), loc=where, ncols=fitting, columnspacing=1
    )
    for line in legend.get_lines():
        line.set_linewidth(2)


def _curve(axes: "Axes", x: np.ndarray, y: Estimate, label: str, line: dict[str, Any]) -> None:
    shown = np.unique(np.linspace(0, len(x) - 1, min(len(x), _MAX_POINTS)).round().astype(int))
    lone_point = np.isfinite(y.mean).sum() == 1
    axes.plot(x[shown], y.mean[shown], label=label, marker="o" if lone_point else "", **line)
    axes.fill_between(x[shown], y.low[shown], y.high[shown], color=line["color"], alpha=0.2, lw=0)


def _finish(axes: "Axes", *, few_ticks: bool = False) -> None:
    axes.set_xlim(left=0)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: f"{value:,.10g}".replace("-", "−"))
    if few_ticks:
        axes.locator_params(axis="x", nbins=3, steps=[1, 2, 5, 10])
        axes.locator_params(axis="y", nbins=4)
        axes.tick_params(labelsize=8)


def _caption(groups: Sequence[Group]) -> str:
    criterion, _, batch_size = groups[0].setting
    fewest, most = (pick(len(group.trials) for group in groups) for pick in (min, max))
    trials = f"{most}" if fewest == most else f"{fewest} to {most}"
    parts = [
        style.literal(criterion),
        f"batches of {batch_size:,}" if batch_size > 1 else "",
        f"mean of {trials} trials with 95% bands" if most > 1 else "one trial",
    ]
    return ", ".join(filter(None, parts))


def _by(groups: Iterable[Group], key: Callable[[Group], str]) -> dict[str, list[Group]]:
    members = defaultdict(list)
    for group in groups:
        members[key(group)].append(group)
    return members
