"""Play learners on the paper's instances or your own, print their regret, and write a run folder.

A flag left out takes the paper's value for the chosen experiment. Run the same command
again to finish a run that was stopped.
"""

import sys
from typing import Any

from absl import flags

from banditpylib_risk import experiments
from banditpylib_risk.cli import criterion_flags, shop_flags
from banditpylib_risk.cli.number_flags import define_count
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments import paper, roster

# Flags that default to the field of the same name in `paper.Experiment`.
_SCHEDULE = {
    "card_limit": "The most products on show at once, or inf for no limit.",
    "horizon": "The customers in a trial.",
    "trials": "The trials of each learner on each instance.",
}
_DRAWING = {
    "instances": "How many synthetic instances to draw.",
    "products": "The products in each synthetic instance.",
}


def define(flag_values: flags.FlagValues) -> None:
    """Add this command's flags."""

    def text(name: str, help: str) -> None:
        flags.DEFINE_string(name, None, help, flag_values)

    def count(name: str, help: str, default: int | None = None) -> None:
        define_count(flag_values, name, default, help)

    flags.DEFINE_enum(
        "experiment",
        "synthetic",
        list(paper.EXPERIMENTS),
        "Whose instances, defaults and figure to use: the paper's Figure 1 or its Figure 2.",
        flag_values,
        case_sensitive=False,
    )
    criterion_flags.define(flag_values, notes={"alpha": f"{paper.CARS.alpha} for the cars"})
    flags.DEFINE_list(
        "learners",
        ",".join(roster.PAPER_LEARNERS),
        f"all, or any of {', '.join(roster.ROSTER)}, separated by commas.",
        flag_values,
    )
    for name, help in _SCHEDULE.items():
        count(name, f"{help} ({_defaults(name)})")
    count(
        "checkpoint_every",
        f"The customers between records. ({_defaults('checkpoint_every')}; a tenth of a horizon "
        "that is no longer than that)",
    )
    count("batch_size", "Learners see feedback once in this many customers.", 1)
    flags.DEFINE_float(
        "max_preference",
        None,
        "The highest preference that the paper's learners allow for. (default: 1)",
        flag_values=flag_values,
    )
    count("seed", "Decides the drawn instances and every trial.", 0)
    count("workers", "The processes to use. (default: one for each core)")
    text("scheduler", "A Dask scheduler's address, as tcp://host:8786, to play on its workers.")
    text("output_dir", "The run folder. (default: one under results/, named from the settings)")
    for name, help in _DRAWING.items():
        count(name, f"{help} (default: {getattr(paper.SYNTHETIC, name)})")
    flags.DEFINE_list(
        "instance_files",
        None,
        "JSON files with preference_params and revenues, separated by commas, to play in place "
        "of the experiment's instances. A run's config.json gives all of its instances.",
        flag_values,
    )
    text("car_data", "UCI's car.data, to fit the cars' preferences again.")
    shop_flags.define(flag_values)


def run(flag_values: flags.FlagValues) -> None:
    """Run the experiment that the flags describe."""
    experiment = paper.EXPERIMENTS[flag_values.experiment]

    def setting(name: str) -> Any:
        given = flag_values[name].value
        return getattr(experiment, name) if given is None else given

    _check_one_source(flag_values)
    names = [name for name in flag_values.learners if name] or [""]
    learners = experiments.builtin_learners(*names, max_preference=flag_values.max_preference)
    shop = shop_flags.load(flag_values)
    reward = criterion_flags.load(
        flag_values,
        profits=None if shop is None else shop.revenues[1:],
        defaults={"alpha": experiment.alpha},
    )
    if shop is not None:
        instances = [experiments.Instance(shop.name, shop.preference_params, shop.revenues)]
    elif flag_values.instance_files is not None:
        instances = experiments.read_instances(*filter(None, flag_values.instance_files))
    elif experiment is paper.CARS:
        instances = [experiments.car_instance(flag_values.seed, car_data=flag_values.car_data)]
    else:
        instances = experiments.synthetic_instances(
            setting("instances"), setting("products"), flag_values.seed
        )
    passed_on = ("checkpoint_every", "batch_size", "seed", "workers", "scheduler")
    summary = experiments.run(
        instances,
        learners,
        reward,
        **{name: setting(name) for name in _SCHEDULE},
        **{name: flag_values[name].value for name in passed_on},
        output_dir=flag_values.output_dir or None,
        figure=experiment.figure,
    )
    print(summary)
    if shop is not None:
        print(
            "\nRegret is what a learner would cost this shop while it learns: how far "
            f"{reward.label}\nfalls short of the best assortment's, summed over the customers."
        )
    print(f"The records, summary.csv and the figure are in {summary.folder}", file=sys.stderr)


def _defaults(name: str) -> str:
    synthetic, cars = getattr(paper.SYNTHETIC, name), getattr(paper.CARS, name)
    return f"default: {synthetic}" + (f"; {cars} for the cars" if cars != synthetic else "")


def _check_one_source(flag_values: flags.FlagValues) -> None:
    """Refuse a flag about instances that the run would ignore."""

    def given(*names: str) -> list[str]:
        return [f"--{name}" for name in names if flag_values[name].value is not None]

    sources = given("catalog", "instance_files", "car_data") + given(*_DRAWING)[:1]
    if len(sources) > 1:
        raise InputError(f"{sources[0]} and {sources[1]} both choose the instances. Give only one.")
    cars = paper.EXPERIMENTS[flag_values.experiment] is paper.CARS
    if misplaced := given(*_DRAWING) if cars else given("car_data"):
        raise InputError(f"{misplaced[0]} needs --experiment={'synthetic' if cars else 'cars'}.")
    if flag_values.instance_files is not None and not any(flag_values.instance_files):
        raise InputError("--instance_files is empty; expected JSON files, separated by commas.")
