"""Play learners on the paper's instances or your own, print their regret, and write a run folder.

  run_experiment --learners=RiskAwareUCB,PooledTS --horizon=1e5 --trials=5

A flag left out takes its value from the chosen experiment. Run the same command
again to finish a run that was stopped. To play on your shop, give --instance_files
the instance.json that `recommend --output_dir` writes.
"""

import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from absl import flags

from banditpylib_risk import analysis, experiments
from banditpylib_risk._support.files import name_from_file
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import printable
from banditpylib_risk.cli import criterion_flags, summarize
from banditpylib_risk.cli.number_flags import NumberParser
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments import Instance, paper
from banditpylib_risk.experiments.paper import EQUAL_PROFITS_CARD_LIMIT, EXPERIMENTS, Experiment
from banditpylib_risk.experiments.people import all_buy
from banditpylib_risk.experiments.roster import OPTIONS, ROSTER
from banditpylib_risk.experiments.running import checked_values
from banditpylib_risk.experiments.study import DefaultStep

# The flags that mean something only to an experiment's `draw`, and its keyword for each.
_PLAIN = ("products", "gap", "dimension", "equal_profits", "shifts", "browsers", "list_length")
_DRAWING = {"instances": "count", "rankings_files": "people", "profits_files": "profits"}
_DRAWING |= {name: name for name in _PLAIN}
_SWEEP_EXAMPLE = "--sweep=products:10,100,1000"
_ON_A_SHOP = """
Regret is what a learner would cost this shop while it learns: how far the criterion
falls short of the best assortment's, summed over the customers. These are simulated by
the plain logit, whatever model `recommend` takes. Real products often take more sales
from each other than the logit believes."""

_FIRST = "Most runs need only these"
_HELP = {
    _FIRST: {
        "experiment": "Whose instances, defaults and figure. "
        f"{'; '.join(f'{name}: {one.about}' for name, one in EXPERIMENTS.items())}.",
        "learners": f"all, or any of {', '.join(ROSTER)}, separated by commas. "
        "my_module:factory is one of your own.",
        "horizon": "The customers in a trial.",
        "trials": "The trials of each learner on each instance.",
        "card_limit": "The most products on show at once, or inf for no limit.",
        "output_dir": "The run folder. (default: one named from the settings)",
    },
    "The instances": {
        "instance_files": "JSON files, separated by commas, to play in place of the experiment's "
        "instances: a shop's instance.json, a run's config.json, or your own with "
        "preference_params and revenues.",
        "instances": "How many instances to draw.",
        "products": "The products in each drawn instance.",
        "seed": "Decides the drawn instances and every trial.",
        "gap": "For lower_bound: how much more the best are liked. (default: min(0.5, √(N/T)))",
        "dimension": "For contextual: the features of a product.",
        "equal_profits": "For contextual: every profit is 1, and is not drawn for each customer. "
        f"The default card limit is then {EQUAL_PROFITS_CARD_LIMIT}.",
        "shifts": "For shifts: how often all tastes are drawn anew.",
        "rankings_files": "For people: PrefLib's .soc or .soi files, or tables of count and "
        "ranking with rows such as 621,5|3|7.",
        "profits_files": "For people: a table of product and profit for each file of rankings. "
        "(default: drawn as s^-0.3 * exp(N(0, 0.35^2)), where a share s of the people list the "
        "product)",
        "browsers": "For people: the share who never buy. (default: 0)",
        "list_length": "For people: nobody buys below this place in their list.",
    },
    "The learners": {
        "batch_size": "Learners see feedback once in this many customers.",
        "max_preference": "The highest preference that the paper's learners allow for. "
        "(default: 1)",
        "half_life": "For PosteriorTS, PooledTS and FeatureTS: a customer counts half after so "
        "many more. (default: they never forget)",
        "tolerance": "For TopTwoTS: how far its answer may fall short of the best, in the "
        "criterion's units. (default: 0.5% of the largest profit)",
        "confidence": "For TopTwoTS: the share of right answers. (default: 0.95)",
    },
    "Large runs": {
        "sweep": f"A numeric flag and its values, as in {_SWEEP_EXAMPLE}. Each value gets a run "
        "folder, and regret is fitted as a power of the flag.",
        "workers": "The processes to use. (default: one for each core)",
        "scheduler": "A Dask scheduler to play on, as tcp://host:8786.",
        "checkpoint_every": "The customers between records. By default, at most 1% of the horizon.",
    },
}
_DEFAULTS = {"experiment": "synthetic", "seed": 0, "batch_size": 1}
_FLOATS = ("gap", "browsers", "max_preference", "tolerance", "confidence")
_LISTS = ("learners", "instance_files", "rankings_files", "profits_files")
# Every other flag takes a count.
_DEFINERS: dict[str, Any] = {
    "experiment": partial(flags.DEFINE_enum, enum_values=EXPERIMENTS, case_sensitive=False),
    "equal_profits": flags.DEFINE_boolean,
    "sweep": flags.DEFINE_multi_string,
    **dict.fromkeys(("output_dir", "scheduler"), flags.DEFINE_string),
    **dict.fromkeys(_FLOATS, flags.DEFINE_float),
    **dict.fromkeys(_LISTS, flags.DEFINE_list),
}


def define(flag_values: flags.FlagValues) -> None:
    """Add this command's flags."""
    for heading, texts in _HELP.items():
        for name, text in texts.items():
            text += f" (default: {_defaults(name)})" if name in Experiment._fields else ""
            add = _DEFINERS.get(name, partial(flags.DEFINE, NumberParser()))
            add(name, _DEFAULTS.get(name), help=text, flag_values=flag_values, module_name=heading)
        if heading == _FIRST:
            notes = {"alpha": f"{paper.CARS.alpha} for cars", "criterion": _defaults("criterion")}
            criterion_flags.define(flag_values, notes=notes)
    summarize.define_view(flag_values)
    help = "Draw the figure. --nofigure saves the time."
    flags.DEFINE_boolean("figure", True, help, flag_values, module_name=summarize.VIEW)


def run(flag_values: flags.FlagValues) -> None:
    """Run the experiment, or the sweep, that the flags describe."""
    experiment = EXPERIMENTS[flag_values.experiment]
    if not flag_values["criterion"].present:
        flag_values["criterion"].value = experiment.criterion
    shared = _values(flag_values, "workers", "scheduler", "baseline", "log_axes")
    shared["output_dir"] = flag_values.output_dir or None
    shared["figure"] = experiment.figure if flag_values.figure else None
    result: analysis.Summary | analysis.Sweep
    if flag_values.sweep is None:
        arguments = _arguments(flag_values, experiment)
        result = experiments.run(**arguments, **shared)
        written = "The records and summary.csv"
    else:
        name, values = _swept(flag_values)

        @lru_cache(maxsize=1)
        def at(value: float) -> dict[str, Any]:
            flag_values[name].value = value
            return _arguments(flag_values, experiment)

        arguments = at(values[0])
        varied = {key: lambda value, key=key: at(value)[key] for key in arguments}
        result = experiments.sweep(name, values, **varied, **shared)
        written = "The runs, sweep.csv and exponents.csv"
    print(result.formatted(flag_values.format, wide=flag_values.wide))
    if any(one.products for one in arguments["instances"]):
        print(_ON_A_SHOP, file=sys.stdout if flag_values.format == "text" else sys.stderr)
    figure = ", with the figure," if flag_values.figure else ""
    print(printable(f"{written}{figure} are in {result.folder}"), file=sys.stderr)


def _values(flag_values: flags.FlagValues, *names: str) -> dict[str, Any]:
    """Return those of the flags that have a value."""
    return {name: flag_values[name].value for name in names if flag_values[name].value is not None}


def _arguments(flag_values: flags.FlagValues, usual: Experiment) -> dict[str, Any]:
    """Return those arguments of `experiments.run` that shape the trials."""
    chosen = usual._asdict()
    chosen["checkpoint_every"] = DefaultStep(usual.checkpoint_every)
    if flag_values.equal_profits:
        chosen["card_limit"] = EQUAL_PROFITS_CARD_LIMIT
    chosen |= _values(flag_values, *flag_values)
    instances = _instances(flag_values, chosen)
    everyone_buys = (all_buy(one, chosen["card_limit"]) for one in instances)
    if flag_values.learners is None and any(everyone_buys):
        chosen["learners"] = ("MixtureTS",)
        warn(
            "Everyone buys from some shelves, where only MixtureTS can learn, so it plays alone. "
            "In --experiment=people, --browsers or --list_length lets some leave."
        )
    learners = _learners(flag_values, chosen["learners"])
    # A shop's profits are in its own money, in which some parameters have no default.
    profits = [one.revenues.max() for one in instances if one.products] or None
    reward = criterion_flags.load(flag_values, profits=profits, defaults={"alpha": usual.alpha})
    counts = ("card_limit", "horizon", "trials", "checkpoint_every", "batch_size", "seed")
    study = {"instances": instances, "learners": learners, "reward": reward}
    return study | {name: chosen[name] for name in counts}


def _learners(flag_values: flags.FlagValues, asked: tuple[str, ...]) -> dict[str, Any]:
    """Return the factories by name, in the order given."""
    entries = list(dict.fromkeys(filter(None, asked))) or [""]
    names = [entry for entry in entries if ":" not in entry]
    options = _values(flag_values, *OPTIONS)
    built_in = experiments.builtin_learners(*names, **options) if names else {}
    if options and not names:
        raise InputError(
            f"--{next(iter(options))} is for built-in learners, and none is in the run."
        )
    learners: dict[str, Any] = {}
    for entry in entries:
        if entry in names:
            learners |= {name: built_in[name] for name in experiments.builtin_learners(entry)}
            continue
        for name, factory in _own_learners(entry).items():
            taken = name in built_in or name in learners
            learners[f"{entry.rpartition(':')[0]}:{name}" if taken else name] = factory
    return learners


def _own_learners(entry: str) -> dict[str, Callable[..., Any]]:
    """Return the factory that MODULE:NAME or FILE.py:NAME stands for, by its name.

    NAME may also be a dict from names to factories. The current folder is searched first.
    """

    def refusal(cause: str) -> InputError:
        return InputError(f"--learners has {entry}, but {cause}.")

    source, _, name = map(str.strip, entry.rpartition(":"))
    is_file, path = source.endswith(".py"), Path(source).expanduser()
    folder, module_name = (path.parent, path.stem) if is_file else (Path(), source)
    if not (module_name and name.isidentifier()):
        raise InputError(f"--learners has {entry!r}; expected a name, or my_module:factory.")
    if (searched := os.path.abspath(folder)) not in sys.path[:1]:
        sys.path.insert(0, searched)  # It stays, for workers and for what the module imports.
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames[1:] if frame.filename.startswith(searched)]
        place = f" (line {own[-1].lineno} of {own[-1].filename})" if own else ""
        cause = f"{type(error).__name__}: {error}{place}"
        raise refusal(f"{source} cannot be imported from {searched}. {cause}") from None
    file, origin = Path(searched, f"{module_name}.py"), getattr(module, "__file__", None)
    if is_file and not file.exists():
        raise refusal(f"{file} does not exist")
    if file.exists() and Path(origin or "").resolve() != file.resolve():
        raise refusal(f"another module is named {module_name}. Rename your file")
    if not (callable(found := getattr(module, name, None)) or isinstance(found, Mapping)):
        held = f"an object of type {type(found).__name__} there"
        raise refusal(
            f"{source} has {'no such name' if found is None else held}; expected a learner's "
            "class, a function that makes a learner, or a dict of those"
        )
    return dict(found) if isinstance(found, Mapping) else {name: found}


def _instances(flag_values: flags.FlagValues, chosen: dict[str, Any]) -> list[Instance]:
    """Read or draw the instances. Refuse a flag about them that would be ignored."""
    experiment, files = flag_values.experiment, flag_values.instance_files
    for name in _values(flag_values, *_DRAWING):
        if files is not None:
            raise InputError(
                f"--instance_files and --{name} both choose the instances. Give only one."
            )
        if experiment not in (takers := _experiments_taking(name)):
            raise InputError(f"--{name} needs --experiment={' or '.join(takers)}.")
    if files is None:
        offered = {_DRAWING.get(name, name): value for name, value in chosen.items()}
        if experiment == "people":
            offered |= _people(flag_values)
        taken = offered.keys() & inspect.signature(chosen["draw"]).parameters
        return chosen["draw"](**{keyword: offered[keyword] for keyword in taken})
    if not any(files):
        raise InputError("--instance_files is empty; expected JSON files, separated by commas.")
    instances = experiments.read_instances(*filter(None, files))
    if experiment in ("shifts", "kinds", "people") and not any(one.customers for one in instances):
        warn(f"The given instances replace the experiment's, and have no {experiment}.")
    return instances


def _people(flag_values: flags.FlagValues) -> dict[str, Any]:
    """Read the files of rankings, by their names, and any files of profits."""
    from banditpylib_risk.retail.io import rankings  # It imports pandas, which is slow.

    paths: dict[str, str] = {}
    for path in filter(None, flag_values.rankings_files or ()):
        if (name := name_from_file(path)) in paths:
            raise InputError(f"{paths[name]} and {path} are both named {name}. Rename one.")
        paths[name] = path
    if not paths:
        raise InputError("--experiment=people needs --rankings_files, separated by commas.")
    people = {name: rankings.read_rankings(path) for name, path in paths.items()}
    if (files := flag_values.profits_files) is None:
        return {"people": people}
    if flag_values.instances is not None:
        raise InputError("--profits_files and --instances both choose the profits. Give only one.")
    if len(files) != len(people):
        raise InputError("--profits_files needs one for each of --rankings_files, in that order.")
    sizes = [each.product_num for each in people.values()]
    return {"people": people, "profits": list(map(rankings.read_profits, files, sizes))}


def _experiments_taking(flag: str) -> list[str]:
    return [
        name
        for name, one in EXPERIMENTS.items()
        if flag not in _DRAWING or _DRAWING[flag] in inspect.signature(one.draw).parameters
    ]


def _defaults(name: str) -> str:
    """Say what a flag's default is, in each experiment that it belongs to."""
    keys_by_value: dict[str, list[str]] = {}
    for key in _experiments_taking(name):
        value = getattr(EXPERIMENTS[key], name)
        shown = ",".join(value) if isinstance(value, tuple) else str(value)
        keys_by_value.setdefault(shown, []).append(key)
    usual, *others = keys_by_value
    more = (f"{value} for {' and '.join(keys_by_value[value])}" for value in others)
    return "; ".join([usual, *more])


def _swept(flag_values: flags.FlagValues) -> tuple[str, list[float]]:
    """Return the swept flag's name and its values."""
    text, *more = flag_values.sweep
    if more:
        raise InputError("--sweep is given twice. One flag can be swept at a time.")
    name, colon, listed = text.partition(":")
    name = name.strip().lstrip("-").replace("-", "_")
    if not colon or not listed.strip():
        raise InputError(
            f"--sweep is {text!r}; expected a flag and its values, as in {_SWEEP_EXAMPLE}."
        )
    parsers = {one: flag_values[one].parser for one in flag_values if one != "workers"}
    numeric = [one for one in parsers if isinstance(parsers[one], NumberParser | flags.FloatParser)]
    if name not in numeric:
        raise InputError(f"--sweep cannot vary {name!r}; expected one of {', '.join(numeric)}.")
    if flag_values[name].present:
        warn(f"--{name} is both swept and given. The sweep's values are used.")
    values = []
    for word in listed.split(","):
        try:
            if word.strip().startswith("00"):
                raise ValueError("commas part the values, so write 1e4 or 10000")
            values.append(parsers[name].parse(word))
        except ValueError as error:
            raise InputError(f"--sweep gives {name} the value {word!r}: {error}.") from None
    return name, checked_values(name, values)
