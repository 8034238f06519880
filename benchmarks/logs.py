"""Time and memory of reading and fitting a shop's log, and the same fit by xlogit."""

import importlib.util
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from banditpylib_risk.retail import fit_preferences
from benchmarks.measuring import in_fresh_process, megabytes, peak_bytes, table

_SHELF = 4
_VISITS_AT_ONCE = 100_000
_FORMS = {"long": "a row for each product shown", "wide": "a row for each visit"}
_HEADER = (
    *("Fit", "Log", "File", "Rows", "Products", "Read and fit, CPU s", "Whole process, wall s"),
    *("Peak memory, MB", "Truth within 1.96 standard errors"),
)


class _Log(NamedTuple):
    form: str
    rows: int
    products: int
    saved_as: str = "CSV"


def report(quick: bool) -> str:
    """Return a Markdown table. `quick` takes far smaller logs."""
    rows, products = (10_000, 1_000) if quick else (1_000_000, 10_000)
    lines: list[list[str]] = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def measure(task: str, log: _Log) -> pd.DataFrame:
            line, fit = _measure(task, log, folder)
            lines.append(line)
            return fit

        for log in (_Log(form, rows * times, products) for form in _FORMS for times in (1, 10)):
            _write_log(folder, log)
            measure("ours", log)
            if log.rows > rows and importlib.util.find_spec("pyarrow"):
                _save_as_parquet(folder)
                measure("ours", log._replace(saved_as="Parquet"))
        if importlib.util.find_spec("xlogit") is None:
            closing = "xlogit is not installed, so its fit is not shown."
            return "\n\n".join([table(_HEADER, lines, labels=3), closing])
        # xlogit holds visits × products² numbers, which keeps this log small.
        log = _Log("long", 4_000, 10) if quick else _Log("long", 40_000, 20)
        _write_log(folder, log)
        ours, theirs = measure("ours", log), measure("xlogit", log)
    preference, error = (
        (theirs[column] / ours[column] - 1).abs().max()
        for column in ("preference", "log_preference_se")
    )
    closing = (
        f"The two fits differ by at most {preference:.4%} in a preference, "
        f"and {error:.4%} in a standard error."
    )
    return "\n\n".join([table(_HEADER, lines, labels=3), closing])


def _truth(products: int) -> pd.Series:
    preferences = np.random.default_rng(0).uniform(0.05, 0.5, products)
    return pd.Series(preferences, index=[f"p{i:05}" for i in range(products)])


def _write_log(folder: Path, log: _Log) -> None:
    """Write visits that each show four products at random, and choose by the model."""
    random = np.random.default_rng(1)
    truth = _truth(log.products)
    ids = truth.index.to_numpy(object)
    total = log.rows // _SHELF if log.form == "long" else log.rows
    with (folder / "log.csv").open("w", encoding="utf-8") as file:
        file.write("visit,product,chosen\n" if log.form == "long" else "shown,chosen\n")
        for start in range(0, total, _VISITS_AT_ONCE):
            size = min(_VISITS_AT_ONCE, total - start)
            # Gaps that sum to less than the number of products give distinct ones.
            gaps = random.integers(1, log.products // _SHELF, (size, _SHELF))
            shelves = (random.integers(log.products, size=(size, 1)) + gaps.cumsum(1)) % len(ids)
            bounds = truth.to_numpy()[shelves].cumsum(axis=1)
            picks = (bounds < random.random((size, 1)) * (1 + bounds[:, -1:])).sum(axis=1)
            visits = zip(ids[shelves].tolist(), picks.tolist(), strict=True)
            if log.form == "long":
                file.writelines(
                    f"v{visit},{id_},{int(place == pick)}\n"
                    for visit, (shelf, pick) in enumerate(visits, start)
                    for place, id_ in enumerate(shelf)
                )
            else:
                file.writelines(
                    f"{'|'.join(shelf)},{[*shelf, ''][pick]}\n" for shelf, pick in visits
                )


def _save_as_parquet(folder: Path) -> None:
    """Save the same rows again, with the products shown in a column of lists."""
    import pyarrow as pa
    from pyarrow import compute, csv, parquet

    log = csv.read_csv(folder / "log.csv")
    if "shown" in log.column_names:
        log = pa.table({"shown": compute.split_pattern(log["shown"], "|"), "chosen": log["chosen"]})
    parquet.write_table(log, folder / "log.parquet")


def _measure(task: str, log: _Log, folder: Path) -> tuple[list[str], pd.DataFrame]:
    start = time.perf_counter()
    cpu, peak = in_fresh_process(run_task, task, str(folder / f"log.{log.saved_as.lower()}"))
    wall = time.perf_counter() - start
    fit = pd.read_csv(folder / "fit.csv", index_col="product")
    sold = fit[fit["preference"] > 0]
    gaps = np.log(sold["preference"] / _truth(log.products)[sold.index]).abs()
    covered = (gaps <= 1.96 * sold["log_preference_se"]).mean()
    what = [task, _FORMS[log.form], log.saved_as, f"{log.rows:,}", f"{log.products:,}"]
    return [*what, f"{cpu:.2f}", f"{wall:.1f}", megabytes(peak), f"{covered:.1%}"], fit


def _fit_with_xlogit(path: Path, model: Any) -> pd.DataFrame:
    """xlogit needs every product, and buying nothing, in every visit, marked if shown."""
    log = pd.read_csv(path)
    grid = log.pivot(index="visit", columns="product", values="chosen")
    products = list(grid.columns)
    shown = np.column_stack([grid.notna(), np.ones(len(grid))])
    chosen = np.column_stack([grid.fillna(0), grid.sum(axis=1) == 0])
    visits, options = shown.shape
    model.fit(
        X=np.tile(np.eye(options)[:, :-1], (visits, 1)),
        y=chosen.ravel(),
        varnames=products,
        alts=np.tile(np.arange(options), visits),
        ids=np.repeat(np.arange(visits), options),
        avail=shown.ravel(),
        verbose=0,
    )
    return pd.DataFrame(
        {
            "product": model.coeff_names,
            "preference": np.exp(model.coeff_),
            "log_preference_se": model.stderr,
        }
    )


def run_task(task: str, file: str) -> tuple[float, int | None]:
    """Fit a log, and return the seconds taken and this process's peak memory."""
    model = importlib.import_module("xlogit").MultinomialLogit() if task == "xlogit" else None
    start = time.process_time()
    path = Path(file)
    fit = fit_preferences(path) if model is None else _fit_with_xlogit(path, model)
    usage = time.process_time() - start, peak_bytes()
    fit.to_csv(path.with_name("fit.csv"), index=False)
    return usage
