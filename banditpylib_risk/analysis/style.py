"""The look of every figure, and how it is saved. Importing this module loads no matplotlib."""

import contextlib
import warnings
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from banditpylib_risk._support.files import replacing
from banditpylib_risk._support.notices import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, SKY, ORANGE = "#0072B2", "#D55E00", "#56B4E9", "#E69F00"
GREEN, PURPLE, BLACK, GREY = "#009E73", "#CC79A7", "#000000", "#666666"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, SKY, ORANGE, BLACK)
LEARNER_COLOURS = {
    "RiskAwareUCB": BLUE,
    "RiskAwareTS": VERMILION,
    "UCB": SKY,
    "TS": ORANGE,
    "PosteriorTS": GREEN,
    "PooledTS": PURPLE,
    "FeatureTS": BLACK,
    "LowSwitchUCB": GREY,
    "LinearTS": "#EE0055",
    "LinearUCB": "#3377FF",
    "MeanLinearTS": "#DD9977",
    "MixtureTS": "#550099",
    "StockTS": "#443300",
    "TopTwoTS": "#004D5F",
}

# The learners that ignore risk are dashed, so that a print in grey tells them apart too.
_BASELINES = ("UCB", "TS", "MeanLinearTS")
# Each is far, in CIELAB, from the others and from all of those above.
_OTHER_COLOURS = ("#00AA00", "#777700", "#FF77FF", "#772222", "#CC0088", "#553366", "#BBAAFF")
_OTHER_DASHES = ("-", "-.", ":")

_SIZE = (6.4, 4.0)
_LONGEST_LABEL = 60
_FALLBACK_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans CJK SC",
    "Arial Unicode MS",
    "Microsoft YaHei",
    "Yu Gothic",
    "Malgun Gothic",
)
_SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.6,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # Embedded TrueType. Publishers refuse the default, Type 3.
}


def literal(text: str) -> str:
    """Return a label that shows `text` as it is, cut short in the middle if it is very long."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text)
    if len(shown) > _LONGEST_LABEL:
        shown = f"{shown[: _LONGEST_LABEL // 2]}…{shown[1 - _LONGEST_LABEL // 2 :]}"
    # A legend skips a label that starts with an underscore, and dollar signs start mathematics.
    return ("\N{ZERO WIDTH SPACE}" if shown.startswith("_") else "") + shown.replace("$", r"\$")


def learner_lines(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return each learner's colour and dash, as keywords for `plot`.

    They follow from the name, so a learner looks the same in every figure. Only where two
    learners of a user's would get one colour does the second take the next free one.
    """
    lines: dict[str, dict[str, Any]] = {}
    taken: list[int] = []
    for name in sorted(set(names)):
        if name in LEARNER_COLOURS:
            colour, dash = LEARNER_COLOURS[name], "--" if name in _BASELINES else "-"
        else:
            start, count = zlib.crc32(name.encode()), len(_OTHER_COLOURS)
            slot = min(((start + step) % count for step in range(count)), key=taken.count)
            colour = _OTHER_COLOURS[slot]
            dash = _OTHER_DASHES[taken.count(slot) % len(_OTHER_DASHES)]
            taken.append(slot)
        lines[name] = {"color": colour, "linestyle": dash}
    return lines


@contextlib.contextmanager
def canvas(size: tuple[float, float] = _SIZE, *, fit: bool = True) -> Iterator["Figure"]:
    """Give an empty figure of `size` inches. With `fit`, margins are fitted to the labels.

    It needs no screen, and neither reads nor changes the caller's matplotlib settings.
    """
    from matplotlib.figure import Figure

    with _our_settings():
        yield Figure(figsize=size, layout="constrained" if fit else None)


def _our_settings() -> contextlib.AbstractContextManager[None]:
    from matplotlib import font_manager, rcsetup, style

    installed = font_manager.get_font_names()
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]
    ours = _SETTINGS | {"font.family": fonts, "axes.prop_cycle": rcsetup.cycler(color=PALETTE)}
    return style.context(ours, after_reset=True)


def save(figure: "Figure", stem: Path) -> None:
    """Write `stem`.png and `stem`.pdf."""
    with _our_settings(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        with replacing(f"{stem}.png") as file:
            figure.savefig(file, format="png")
        figure.set_layout_engine("none")  # The layout is settled, and slow to work out again.
        with replacing(f"{stem}.pdf") as file:
            figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    # matplotlib warns for each missing letter, each time that it measures a label.
    others = [warning for warning in caught if "missing from" not in str(warning.message)]
    for warning in others:
        warnings.warn(warning.message, stacklevel=4)
    if len(others) < len(caught):
        warn(
            f"No font here has all the letters in {stem.name}.png, so some show as boxes. "
            f"Install a font such as {_FALLBACK_FONTS[0]}."
        )
