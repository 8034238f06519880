"""The benchmark's sections, and running them."""

import os
import platform
from collections.abc import Callable, Iterator, Sequence
from importlib import metadata

from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments import car_instance, paper, read_instances, synthetic_instances
from banditpylib_risk.retail.io.rankings import read_rankings
from benchmarks import (
    advice,
    contextual,
    criteria,
    forgetting,
    holdouts,
    horizons,
    identify,
    learners,
    live,
    logs,
    mixture,
    own_code,
    people,
    plans,
    pooling,
    regret,
    rules,
    season,
    shops,
    solvers,
    stores,
)
from benchmarks.measuring import Settings

SECTIONS: dict[str, Callable[[Settings], str]] = {
    "learners": learners.report,
    "criteria": criteria.report,
    "horizons": horizons.report,
    "solvers": solvers.report,
    "own_code": own_code.report,
    "rules": rules.report,
    "contextual": contextual.report,
    "logs": lambda settings: logs.report(settings.quick),
    "identify": identify.report,
    "regret": regret.report,
    "season": season.report,
    "shops": shops.report,
    "pooling": pooling.report,
    "live": live.report,
    "advice": advice.report,
    "advice_speed": advice.report_speed,
    "people": people.report,
    "mixture": mixture.report,
    "stores": stores.report,
    "forgetting": forgetting.report,
    "plans": plans.report,
    "holdouts": holdouts.report,
    "holdout_speed": holdouts.report_speed,
}
SPEED_SECTIONS = ("learners", "criteria", "horizons", "solvers", "own_code", "rules", "logs")


def run(
    sections: Sequence[str],
    instance_files: Sequence[str],
    quick: bool,
    rankings_files: Sequence[str] = (),
) -> Iterator[str]:
    """Yield Markdown, a section at a time. A file of 1,728 products stands in for the cars."""
    names = list(SECTIONS) if list(sections) == ["all"] else sections
    for name in names:
        if name not in SECTIONS:
            raise InputError(
                f"{name!r} is not a section; expected all, or any of {', '.join(SECTIONS)}."
            )
    given = read_instances(*instance_files) if instance_files else []
    cars = [each for each in given if len(each.revenues) - 1 == paper.CARS.products]
    others = [each for each in given if len(each.revenues) - 1 != paper.CARS.products]
    settings = Settings(
        others or synthetic_instances(1 if quick else 6),
        cars[0] if cars else car_instance(),
        quick,
        list(map(read_rankings, rankings_files)),
    )
    versions = (f"{name} {metadata.version(name)}" for name in ("numba", "numpy", "protobuf"))
    yield (
        f"Python {platform.python_version()}, {', '.join(versions)}, on {platform.system()} "
        f"{platform.machine()} with {os.cpu_count()} cores. Times are processor time on one core."
    )
    for name in names:
        yield f"## {name}\n\n{SECTIONS[name](settings)}"
