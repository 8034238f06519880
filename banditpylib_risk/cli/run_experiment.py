"""Play learners on the paper's instances or your own, print their regret, and write a run folder.

A flag left out takes the paper's value for the chosen experiment. Run the same command
again to finish a run that was stopped.
"""

import functools
import sys
from typing import TYPE_CHECKING, Any

from absl import flags

from banditpylib_risk import analysis, experiments
from banditpylib_risk._support.terminal import printable
from banditpylib_risk.cli import (
    criterion_flags,
    own_learners,
    rule_flags,
    shop_flags,
    sweep_flag,
    view_flags,
)
from banditpylib_risk.cli.number_flags import define_count
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments import paper

if TYPE_CHECKING:
    from banditpylib_risk.retail import Market

# Flags that default to the field of the same name in `paper.Experiment`.
_SCHEDULE = {
    "card_limit": "The most products on show at once, or inf for no limit.",
    "horizon": "The customers in a trial.",
    "trials": "The trials of each learner on each instance.",
}
_DRAWING = {
    "instances": "How many instances to draw.",
    "products": "The products in each drawn instance.",
}
_LEARNER_OPTIONS = ("max_preference",)
_BELONGS_TO = {
    **dict.fromkeys(_DRAWING, ("synthetic", "lower_bound")),
    "car_data": ("cars",),
    "gap": ("lower_bound",),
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
        "Whose instances, defaults and figure to use: the paper's Figure 1, its Figure 2, "
        "or the hard instance behind the lower bound of √(NT), under the mean.",
        flag_values,
        case_sensitive=False,
    )
    criterion_flags.define(flag_values, notes={"alpha": f"{paper.CARS.alpha} for the cars"})
    flags.DEFINE_list(
        "learners",
        None,
        f"all, or any of {', '.join(experiments.ROSTER)}, separated by commas. "
        f"my_module:factory is one of your own. ({_defaults('learners')})",
        flag_values,
    )
    for name, help in _SCHEDULE.items():
        count(name, f"{help} ({_defaults(name)})")
    count(
        "checkpoint_every",
        f"The customers between records. ({_defaults('checkpoint_every')}; at most a hundredth "
        "of the horizon)",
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
        count(name, f"{help} ({_defaults(name, but='cars')})")
    flags.DEFINE_float(
        "gap",
        None,
        "For lower_bound: how much more the best products are liked. (default: min(0.5, √(N/T)))",
        flag_values=flag_values,
    )
    flags.DEFINE_list(
        "instance_files",
        None,
        "JSON files with preference_params and revenues, separated by commas, to play in place "
        "of the experiment's instances. A run's config.json gives all of its instances.",
        flag_values,
    )
    text("car_data", "UCI's car.data, to fit the cars' preferences again.")
    sweep_flag.define(flag_values)
    view_flags.define(flag_values)
    flags.DEFINE_boolean("figure", True, "Draw the figure. --nofigure saves the time.", flag_values)
    shop_flags.define(flag_values)
    rule_flags.define(flag_values)


def run(flag_values: flags.FlagValues) -> None:
    """Run the experiment, or the sweep, that the flags describe."""
    experiment = paper.EXPERIMENTS[flag_values.experiment]
    if not flag_values["criterion"].present:
        flag_values["criterion"].value = experiment.criterion
    shared = {
        "workers": flag_values.workers,
        "scheduler": flag_values.scheduler,
        "output_dir": flag_values.output_dir or None,
        "figure": experiment.figure if flag_values.figure else None,
        **view_flags.keywords(flag_values),
    }
    markets: dict[str, Market] = {}
    result: analysis.Summary | analysis.Sweep
    if swept := sweep_flag.load(flag_values):
        name, values = swept

        @functools.lru_cache(maxsize=1)
        def at(value: float) -> dict[str, Any]:
            flag_values[name].value = value
            return _arguments(flag_values, markets)

        varied = {key: lambda value, key=key: at(value)[key] for key in at(values[0])}
        result = experiments.sweep(name, values, **varied, **shared)
        written = "The runs, sweep.csv and exponents.csv"
    else:
        result = experiments.run(**_arguments(flag_values, markets), **shared)
        written = "The records and summary.csv"
    print(result.formatted(flag_values.format, wide=flag_values.wide))
    if flag_values.catalog is not None and flag_values.format == "text":
        print(
            "\nRegret is what a learner would cost this shop while it learns: how far the "
            "criterion\nfalls short of the best assortment's, summed over the customers."
        )
    figure = ", with the figure," if flag_values.figure else ""
    print(printable(f"{written}{figure} are in {result.folder}"), file=sys.stderr)


def _market(flag_values: flags.FlagValues, known: "dict[str, Market]") -> "Market | None":
    """Read the shop's files, unless an earlier point of a sweep has done so in the same way."""
    reading = shop_flags.keywords(flag_values) | rule_flags.keywords(flag_values)
    if flag_values.catalog is None:
        return None
    from banditpylib_risk.retail import load_market  # Slow to import.

    if (key := repr(reading)) not in known:
        known[key] = load_market(flag_values.catalog, flag_values.log, **reading)
    return known[key]


def _arguments(flag_values: flags.FlagValues, markets: "dict[str, Market]") -> dict[str, Any]:
    """Return those arguments of `experiments.run` that shape the trials."""
    _check_one_source(flag_values)
    learners = _learners(flag_values)
    shop = _market(flag_values, markets)
    reward = criterion_flags.load(
        flag_values,
        profits=None if shop is None else shop.revenues[1:],
        defaults={"alpha": paper.EXPERIMENTS[flag_values.experiment].alpha},
    )
    if (step := flag_values.checkpoint_every) is None:
        step = experiments.DefaultStep(paper.EXPERIMENTS[flag_values.experiment].checkpoint_every)
    return {
        "instances": _instances(flag_values, shop),
        "learners": learners,
        "reward": reward,
        "rules": None if shop is None else shop.rules,
        **{name: _flag_or_default(flag_values, name) for name in _SCHEDULE},
        **{name: flag_values[name].value for name in ("batch_size", "seed")},
        "checkpoint_every": step,
    }


def _learners(flag_values: flags.FlagValues) -> dict[str, Any]:
    """Return the factories by name, in the order given."""
    entries = list(dict.fromkeys(filter(None, _flag_or_default(flag_values, "learners")))) or [""]
    names = [entry for entry in entries if ":" not in entry]
    options = {name: flag_values[name].value for name in _LEARNER_OPTIONS}
    built_in = experiments.builtin_learners(*names, **options) if names else {}
    if not names and (given := [name for name in options if options[name] is not None]):
        raise InputError(f"--{given[0]} is for built-in learners, and none is in the run.")
    learners: dict[str, Any] = {}
    for entry in entries:
        if entry in names:
            learners |= {name: built_in[name] for name in experiments.builtin_learners(entry)}
            continue
        for name, factory in own_learners.load(entry).items():
            taken = name in built_in or name in learners
            learners[f"{entry.rpartition(':')[0]}:{name}" if taken else name] = factory
    return learners


def _instances(flag_values: flags.FlagValues, shop: "Market | None") -> list[experiments.Instance]:
    if shop is not None:
        return [
            experiments.Instance(shop.name, shop.preference_params, shop.revenues, shop.features)
        ]
    if flag_values.instance_files is not None:
        return experiments.read_instances(*filter(None, flag_values.instance_files))
    if flag_values.experiment == "cars":
        return [experiments.car_instance(flag_values.seed, car_data=flag_values.car_data)]
    count, products = (_flag_or_default(flag_values, name) for name in _DRAWING)
    if flag_values.experiment == "synthetic":
        return experiments.synthetic_instances(count, products, flag_values.seed)
    played = {name: _flag_or_default(flag_values, name) for name in ("card_limit", "horizon")}
    return experiments.lower_bound_instances(
        count, products, flag_values.seed, gap=flag_values.gap, **played
    )


def _flag_or_default(flag_values: flags.FlagValues, name: str) -> Any:
    given = flag_values[name].value
    return getattr(paper.EXPERIMENTS[flag_values.experiment], name) if given is None else given


def _defaults(name: str, but: str = "") -> str:
    def shown(experiment: paper.Experiment) -> str:
        value = getattr(experiment, name)
        return ",".join(value) if isinstance(value, tuple) else str(value)

    usual = shown(paper.SYNTHETIC)
    others = [
        f"; {shown(experiment)} for {'the cars' if key == 'cars' else key}"
        for key, experiment in paper.EXPERIMENTS.items()
        if shown(experiment) != usual and key != but
    ]
    return f"default: {usual}{''.join(others)}"


def _check_one_source(flag_values: flags.FlagValues) -> None:
    """Refuse a flag about instances that the run would ignore."""

    def given(*names: str) -> list[str]:
        return [name for name in names if flag_values[name].value is not None]

    sources = given("catalog", "instance_files", "car_data") + given(*_DRAWING, "gap")[:1]
    if len(sources) > 1:
        first, second, *_ = sources
        raise InputError(f"--{first} and --{second} both choose the instances. Give only one.")
    for name in given(*_BELONGS_TO):
        if flag_values.experiment not in _BELONGS_TO[name]:
            raise InputError(f"--{name} needs --experiment={' or '.join(_BELONGS_TO[name])}.")
    if flag_values.instance_files is not None and not any(flag_values.instance_files):
        raise InputError("--instance_files is empty; expected JSON files, separated by commas.")
