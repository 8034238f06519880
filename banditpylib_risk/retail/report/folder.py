"""The files that `output_dir` gets."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from banditpylib_risk._support.options import option
from banditpylib_risk.analysis import style
from banditpylib_risk.errors import InputError
from banditpylib_risk.records import check_writable, replacing, writable_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = ("profit_distribution", "frontier", "fit_check")
FILES = (
    *("report.html", "recommendation.json"),
    *("comparison.csv", "preferences.csv", "frontier.csv", "shelves.csv"),
    *(f"{name}.{ending}" for name in _FIGURES for ending in ("png", "pdf")),
)


def check_folder(folder: str | os.PathLike[str], inputs: Iterable[object]) -> None:
    """Refuse, before any work, a folder that cannot be written or where an input would be lost."""
    check_writable(folder)
    for source in (each for each in inputs if isinstance(each, str | os.PathLike)):
        for target in (Path(folder, name) for name in FILES):
            if target.exists() and os.path.exists(source) and target.samefile(source):
                raise InputError(
                    f"The results in {folder} would replace {source}. "
                    f"Choose another {option('output_dir')}."
                )


def write_folder(
    folder: str | os.PathLike[str], texts: Mapping[str, str], figures: Mapping[str, "Figure"]
) -> None:
    """Write these files in place of an earlier call's, whose figures would pass for this one's."""
    path = writable_folder(folder)
    for name, text in texts.items():
        # Excel takes a CSV file for Windows-1252 unless it starts with a byte-order mark.
        encoding = "utf-8" if text.isascii() else "utf-8-sig"
        with replacing(path / name) as file:
            file.write(text.encode(encoding, errors="replace"))
    for name in _FIGURES:
        if name in figures:
            style.save(figures[name], path / name)
        else:
            for ending in "png", "pdf":
                (path / f"{name}.{ending}").unlink(missing_ok=True)
