import re
import sys

import pytest

from tests.cli.test_run_experiment import TINY, summary

WORDS = (*TINY, "--instances=1", "--criterion=mean", "--nofigure")
MINE = """
from banditpylib_risk.learners import PosteriorTS as UCB
def small(revenues, reward):
    return UCB(revenues, reward, 1)
both = {"one": small, "two": UCB}
number = 3
"""


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "code").mkdir()
    for name in ("my_ideas.py", "code/my_others.py", "code/json.py"):
        (tmp_path / name).write_text(MINE)
    (tmp_path / "my_faults.py").write_text("\n1 / 0")
    yield
    for name in ("my_ideas", "my_others"):
        sys.modules.pop(name, None)


def test_own_learners_play_beside_ours_and_an_edit_is_refused(command, tmp_path):
    learners = "--learners=my_ideas:small,UCB,my_ideas:UCB,code/my_others.py:both"
    code, out, _ = command(*WORDS, learners, "--workers=2", "--wide")
    names = ["small", "UCB", "my_ideas:UCB", "one", "two"]
    assert code == 0
    assert out.splitlines()[1].split() == ["instance", *names]
    assert [row["learner"] for row in summary(tmp_path / "out")] == names
    (tmp_path / "my_ideas.py").write_text(MINE.replace("reward, 1)", "reward, 1 + 1)"))
    del sys.modules["my_ideas"]
    assert "small has other code" in command(*WORDS, learners).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("my_gone:x", "No module named 'my_gone'"),
        ("my_faults:x", r"ZeroDivisionError.*line 2 of .*my_faults.py"),
        ("my_ideas:x", "my_ideas has no such name"),
        ("my_ideas:number", "has an object of type int there"),
        ("my_ideas:", "expected a name, or my_module:factory"),
        ("code/json.py:small", "another module is named json"),
        ("my_ideas:small --max_preference=2", "--max_preference is for built-in"),
    ],
)
def test_a_bad_entry_is_refused_by_its_cause(command, words, message):
    code, _, err = command(*WORDS, *f"--learners={words}".split())
    assert code == 2
    assert re.search(message, err)
