"""Play learners on the paper's instances or your own, print their regret, and write a run folder.

A flag left out takes its value from the chosen experiment. Run the same command
again to finish a run that was stopped.
"""

import functools
import inspect
import sys
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

from absl import flags

from banditpylib_risk import analysis, experiments
from banditpylib_risk._support.notices import warn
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
from banditpylib_risk.experiments import Instance, paper

if TYPE_CHECKING:
    from banditpylib_risk.retail import Market

# Counts that default to the field of the same name in `paper.Experiment`.
_COUNTS = {
    "card_limit": "The most products on show at once, or inf for no limit.",
    "horizon": "The customers in a trial.",
    "trials": "The trials of each learner on each instance.",
    "checkpoint_every": "The customers between records. By default, at most 1% of the horizon.",
    "instances": "How many instances to draw.",
    "products": "The products in each drawn instance.",
    "dimension": "For contextual: the features of a product.",
    "shifts": "For shifts: how often all tastes are drawn anew.",
}
_FLOATS = {
    "gap": "For lower_bound: how much more the best are liked. (default: min(0.5, √(N/T)))",
    "max_preference": "The highest preference that the paper's learners allow for. (default: 1)",
}
_DRAWN: dict[str, Callable[..., list[Instance]]] = {
    "synthetic": experiments.synthetic_instances,
    "lower_bound": experiments.lower_bound_instances,
    "contextual": experiments.contextual_instances,
    "shifts": experiments.shifting_instances,
    "kinds": experiments.two_kind_instances,
}
_LEARNER_OPTIONS = ("max_preference", "half_life")
_BELONGS_TO: dict[str, Collection[str]] = {
    "instances": _DRAWN,
    "products": _DRAWN,
    "car_data": ("cars",),
    "gap": ("lower_bound",),
    "dimension": ("contextual",),
    "equal_profits": ("contextual",),
    "shifts": ("shifts",),
}
_ON_A_SHOP = """
Regret is what a learner would cost this shop while it learns: how far the criterion
falls short of the best assortment's, summed over the customers. These are simulated by
the plain logit, whatever model `recommend` takes. Real products often take more sales
from each other than the logit believes."""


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
        "Whose instances, defaults and figure to use: synthetic is the paper's Figure 1, cars its "
        "Figure 2, and lower_bound the hard instance behind √(NT), under the mean. In contextual "
        "each customer has features, in shifts tastes change, and in kinds there are two hidden "
        "kinds of customers.",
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
    for name, help in _COUNTS.items():
        count(name, f"{help} ({_defaults(name)})")
    for name, help in _FLOATS.items():
        flags.DEFINE_float(name, None, help, flag_values=flag_values)
    count("batch_size", "Learners see feedback once in this many customers.", 1)
    count(
        "half_life",
        "For PosteriorTS, PooledTS and FeatureTS: a customer counts half after so many more. "
        "(default: they never forget)",
    )
    count("seed", "Decides the drawn instances and every trial.", 0)
    count("workers", "The processes to use. (default: one for each core)")
    text("scheduler", "A Dask scheduler's address, as tcp://host:8786, to play on its workers.")
    text("output_dir", "The run folder. (default: one under results/, named from the settings)")
    flags.DEFINE_boolean(
        "equal_profits",
        None,
        "For contextual: every profit is 1, and is not drawn for each customer. The default card "
        f"limit is then {paper.EQUAL_PROFITS_CARD_LIMIT}.",
        flag_values,
    )
    flags.DEFINE_list(
        "instance_files",
        None,
        "JSON files with revenues, and preference_params, kinds or rankings, separated by commas, "
        "to play in place of the experiment's instances. A run's config.json gives all of its own.",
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
    if flag_values.catalog is not None:
        print(_ON_A_SHOP, file=sys.stdout if flag_values.format == "text" else sys.stderr)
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
    given = {name: flag_values[name].value for name in (*_COUNTS, "learners", "equal_profits")}
    usual = paper.EXPERIMENTS[flag_values.experiment]
    if flag_values.equal_profits:
        usual = usual._replace(card_limit=paper.EQUAL_PROFITS_CARD_LIMIT)
    chosen = usual._replace(**{name: value for name, value in given.items() if value is not None})
    learners = _learners(flag_values, chosen.learners)
    shop = _market(flag_values, markets)
    profits = None if shop is None else shop.revenues[1:]
    reward = criterion_flags.load(flag_values, profits=profits, defaults={"alpha": usual.alpha})
    instances, name = _instances(flag_values, chosen, shop), flag_values.experiment
    if name in ("shifts", "kinds") and not any(one.customers for one in instances):
        warn(f"The given instances replace the experiment's, and have no {name}.")
    if (step := flag_values.checkpoint_every) is None:
        step = experiments.DefaultStep(usual.checkpoint_every)
    return {
        "instances": instances,
        "learners": learners,
        "reward": reward,
        "rules": None if shop is None else shop.rules,
        **{name: getattr(chosen, name) for name in ("card_limit", "horizon", "trials")},
        **{name: flag_values[name].value for name in ("batch_size", "seed")},
        "checkpoint_every": step,
    }


def _learners(flag_values: flags.FlagValues, asked: tuple[str, ...]) -> dict[str, Any]:
    """Return the factories by name, in the order given."""
    entries = list(dict.fromkeys(filter(None, asked))) or [""]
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


def _instances(
    flag_values: flags.FlagValues, chosen: paper.Experiment, shop: "Market | None"
) -> list[Instance]:
    if shop is not None:
        return [Instance(shop.name, shop.preference_params, shop.revenues, shop.features)]
    if flag_values.instance_files is not None:
        return experiments.read_instances(*filter(None, flag_values.instance_files))
    if flag_values.experiment == "cars":
        return [experiments.car_instance(flag_values.seed, car_data=flag_values.car_data)]
    # Each of these takes its further keywords under the names of the flags.
    draw = _DRAWN[flag_values.experiment]
    offered = chosen._asdict() | {"seed": flag_values.seed, "gap": flag_values.gap}
    keywords = offered.keys() & inspect.signature(draw).parameters
    return draw(chosen.instances, **{name: offered[name] for name in keywords})


def _defaults(name: str) -> str:
    """Say what a flag's default is, in each experiment that it belongs to."""
    keys_by_value: dict[str, list[str]] = {}
    for key in _BELONGS_TO.get(name, paper.EXPERIMENTS):
        value = getattr(paper.EXPERIMENTS[key], name)
        shown = ",".join(value) if isinstance(value, tuple) else str(value)
        keys_by_value.setdefault(shown, []).append("the cars" if key == "cars" else key)
    usual, *others = keys_by_value
    more = (f"{value} for {' and '.join(keys_by_value[value])}" for value in others)
    return "; ".join([f"default: {usual}", *more])


def _check_one_source(flag_values: flags.FlagValues) -> None:
    """Refuse a flag about instances that the run would ignore."""

    def given(*names: str) -> list[str]:
        return [name for name in names if flag_values[name].value is not None]

    drawing = given(*(name for name in _BELONGS_TO if name != "car_data"))
    sources = given("catalog", "instance_files", "car_data") + drawing[:1]
    if len(sources) > 1:
        first, second, *_ = sources
        raise InputError(f"--{first} and --{second} both choose the instances. Give only one.")
    for name in given(*_BELONGS_TO):
        if flag_values.experiment not in _BELONGS_TO[name]:
            raise InputError(f"--{name} needs --experiment={' or '.join(_BELONGS_TO[name])}.")
    if flag_values.instance_files is not None and not any(flag_values.instance_files):
        raise InputError("--instance_files is empty; expected JSON files, separated by commas.")
