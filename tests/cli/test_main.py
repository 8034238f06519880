import os
import re
import runpy
import subprocess
import sys

import pytest

from banditpylib_risk import __version__
from banditpylib_risk.cli.main import COMMANDS
from tests.records.samples import host_trial, json_lines, our_trial, write_trials
from tests.support import ROOT, run_python


def test_help_names_every_command(command):
    code, out, _ = command("--help")
    assert code == 0
    assert all(name in out for name in COMMANDS)


def test_the_package_runs_as_a_module():
    assert run_python("-m", "banditpylib_risk", "--version").stdout.split()[1] == __version__


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "No command"),
        (["run"], "'run' is not a command"),
        (["summarize"], "nothing to summarize"),
        (["summarize", "gone.pb"], "gone.pb does not exist"),
        (["summarize", "--output_dri=x"], "Did you mean: output_dir"),
        (["summarize", "--output_dir"], "Missing value"),
    ],
)
def test_a_mistake_gives_a_message_and_a_failing_code(command, words, message):
    code, out, err = command(*words)
    assert (code, out) == (2, "")
    assert re.match(f"Error: .*{message}", err)


def test_summarize_takes_a_mix_of_files_whatever_their_names(command, tmp_path):
    write_trials(tmp_path / "run" / "trials.pb", [our_trial(trial=n) for n in range(3)])
    write_trials(tmp_path / "host.jsonl", [host_trial(), host_trial([0, 1, 3.5])])
    (tmp_path / "authors.pb").write_text(json_lines([0, 2, 4], [0, 1, 2])[:-9])
    code, out, err = command("summarize", "run", "host.jsonl", "authors.pb", "--by-instance")
    assert code == 0
    rows = [line.split()[:4] for line in out.splitlines()]
    for row in ("shop UCB 3 2.2", "host ucb 2 3", "authors UCB 1 4"):
        assert row.split() in rows
    warning, where = err.splitlines()
    assert re.match(r"Warning: authors\.pb is cut off .* line 6", warning)
    (folder,) = (tmp_path / "results").iterdir()
    assert where.endswith(folder.name)
    assert len(list(folder.glob("regret_by_instance*"))) == 4


@pytest.mark.parametrize(
    ("redirection", "code"), [(">&-", 0), ("2>&-", 0), (">&- 2>&-", 0), (">/dev/full", 1)]
)
def test_an_output_that_takes_nothing_gives_no_traceback(redirection, code):
    if "/dev/full" in redirection and not os.path.exists("/dev/full"):
        pytest.skip("this system has no full device")
    line = f'"$0" -m banditpylib_risk --version {redirection}'
    done = subprocess.run(["sh", "-c", line, sys.executable], capture_output=True, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (code, code)


def test_names_reach_the_terminal_escaped(command, tmp_path):
    write_trials(tmp_path / "x", [our_trial(learner="a\x1b[2J\u202eb")] * 2)
    _, out, err = command("summarize", "x")
    assert r"a\x1b[2J\u202eb" in out
    assert r"a\x1b[2J\u202eb" in err
    assert r"\x1b" in command("summarize", "\x1b").err


@pytest.mark.parametrize("name", ["run_experiment", "summarize", "recommend"])
def test_the_help_is_that_of_todays_flags(name, command):
    help_text = runpy.run_path(str(ROOT / "bin" / "generate_help"))["help_text"]
    assert command(name, "--help")[1] == help_text(name), "Run bin/generate_help."


def test_an_install_without_bytecode_gets_that_of_late_imports_from_another_process(tmp_path):
    script = f"""
import os, sys
from banditpylib_risk.cli.main import _write_bytecode_meanwhile
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ["PYTHONPYCACHEPREFIX"] = sys.pycache_prefix = {str(tmp_path)!r}
sys.dont_write_bytecode = False
_write_bytecode_meanwhile()
print(os.wait()[1])
_write_bytecode_meanwhile()
os.wait()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout == "0\n"
    assert list(tmp_path.rglob("backend_pdf.*.pyc"))
    assert "ChildProcessError" in done.stderr  # The second time, none is started.
