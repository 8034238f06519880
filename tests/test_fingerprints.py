import collections
import fractions
import importlib
import operator
import sys
import textwrap
import types

import numpy as np
import pytest

from banditpylib_risk import bandits, learners, rewards
from banditpylib_risk._support.fingerprints import Hasher
from tests.support import run_python

SOURCE = """
import dataclasses, enum, functools, logging, random, threading
import numba
import numpy as np
import pandas as pd
import my_helpers

SCALE, UNUSED = 2.0, 1
TABLE = np.zeros(5000)
FRAME = pd.DataFrame({"brand": ["a", "b"], "size": [1, 2]})
LOCK, LOG, RANDOM = threading.Lock(), logging.getLogger("mine"), np.random.default_rng()

class Mode(enum.Enum):
    BOLD = 1
    SHY = 2

@dataclasses.dataclass
class Options:
    patience: int = 10

class Slotted:
    __slots__ = ("width",)
    def __init__(self, width):
        self.width = width

@numba.njit
def compiled(x):
    return x + 11

@functools.lru_cache
def cached(x):
    return 12 if x < 0 else cached(x - 1)

def shifted(by):
    return lambda x: x + by

OPTIONS, SLOTTED, SHIFT, MODE = Options(), Slotted(13), shifted(14), Mode.BOLD

class Base:
    rate = 15
    @property
    def speed(self):
        return 16
    @staticmethod
    def still():
        return 17

class Mine(Base):
    def rule(self, x, floor=18, *, ceiling=19):
        'Says what it does.'
        import my_late_helpers
        class Inner:
            depth = 20
        try:
            x = np.sqrt(x) if x in {"p", "q", "r"} else [y * SCALE for y in x]
        except ValueError:
            pass
        used = TABLE, FRAME, LOCK, LOG, RANDOM, random.random, OPTIONS, SLOTTED, SHIFT, MODE
        return compiled(x), cached(x), my_helpers.bonus(x), my_late_helpers.WIDTH, used
"""
HELPERS = "def bonus(x):\n    return x * 21\n\ndef other():\n    return 22\n\nWIDTH = 23\n"

EDITS = [
    ("2.0", "2.5"),
    ("TABLE = np.zeros(5000)", "TABLE = np.zeros(5000); TABLE[2500] = 1e-300"),
    ('"b"]', '"c"]'),
    ("Mode.BOLD", "Mode.SHY"),
    ("np.sqrt", "np.log"),
    ("y * SCALE", "y / SCALE"),
    ("ValueError", "KeyError"),
    ('"r"', '"s"'),
    *((str(number), "99") for number in (*range(10, 22), 23)),
]
NO_EDITS = [
    ("import numba\n", "# A comment.\n\n\nimport numba\n"),
    ("'Says what it does.'", "'Says it in other words.'  # And a comment."),
    ("        'Says what it does.'\n", ""),
    ("class Inner:", "class Inner:\n            'A docstring.'"),
    ("else [y * SCALE for y in x]", "else [\n  y * SCALE  # Moved.\n  for y in x\n]"),
    ("ValueError:\n            pass", "ValueError: pass"),
    ("import numpy as np", "np = __import__('numpy')"),
    ("2.0, 1", "2.0, 5"),
    ("22", "99"),
]


@pytest.fixture
def fingerprint(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def after(old="", new=""):
        assert old in SOURCE + HELPERS
        for name in ("my_helpers", "my_late_helpers"):
            (tmp_path / f"{name}.py").write_text(HELPERS.replace(old, new))
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        scope = {"__name__": "__main__"}
        exec(SOURCE.replace(old, new), scope)
        return Hasher()(scope["Mine"])

    return after


@pytest.mark.parametrize(("old", "new"), EDITS)
def test_an_edit_to_anything_that_the_code_uses_is_seen(fingerprint, old, new):
    assert fingerprint(old, new) != fingerprint()


@pytest.mark.parametrize(("old", "new"), NO_EDITS)
def test_comments_layout_and_unused_code_are_not(fingerprint, old, new):
    assert fingerprint(old, new) == fingerprint()


def test_another_process_finds_the_same_after_using_the_code(fingerprint, tmp_path):
    here = fingerprint()
    use = """
        import copy
        from banditpylib_risk._support.fingerprints import Hasher
        copy.deepcopy((Mine(), OPTIONS, SLOTTED)), cached(1), RANDOM.random(), FRAME.sum()
        print(Hasher()(Mine).hex())
    """
    (tmp_path / "script.py").write_text(SOURCE + textwrap.dedent(use))
    assert run_python(tmp_path / "script.py", PYTHONHASHSEED=7).stdout.strip() == here.hex()


def module_with(value):
    module = types.ModuleType("made_up")
    module.value = value
    return module


@pytest.mark.parametrize(
    "holding",
    [
        module_with,
        lambda x: types.MappingProxyType({"a": x}),
        lambda x: {"a": x}.values(),
        lambda x: collections.defaultdict(list, a=x),
        lambda x: collections.deque([x]),
        lambda x: np.ma.masked_equal([1, 2], x),
        lambda x: np.array([None, [x]], object),
        lambda x: np.vectorize(lambda y: x * y),
        lambda x: operator.itemgetter(x),
        lambda x: fractions.Fraction(x, 3),
        lambda x: slice(x),
        lambda x: [x].index,
    ],
)
def test_a_value_is_seen_in_whatever_holds_it(holding):
    assert Hasher()(holding(1)) == Hasher()(holding(1)) != Hasher()(holding(2))


def test_an_edit_of_arrive_or_of_update_counts():
    def hashes(level):
        scope = {"LEVEL": level}
        exec("def arrive(t, random, preferences): preferences[1] = LEVEL", scope)
        exec("def rule(counts, random, preferences, features): preferences[1] = 1.0", scope)
        exec("def update(features, shown, chosen, mean): mean[0] = LEVEL", scope)
        own = {"rule": scope["rule"], "update": scope["update"], "parameters": {"mean": [0.0]}}
        learner = learners.CustomLearner([0, 1], rewards.MeanReward(), **own)
        return {Hasher()(bandits.Customers(scope["arrive"])), Hasher()(learner)}

    assert hashes(1.0) == hashes(1.0)
    assert hashes(1.0).isdisjoint(hashes(2.0))
