"""The guide's commands, run in order, print what it shows."""

import contextlib
import io
import re
import shlex
from pathlib import Path

from banditpylib_risk.cli.main import main
from tests.support import ROOT

GUIDE = ROOT / "docs" / "shop" / "guide.md"
SESSION = re.compile(r"```console\n\$ (.*?)\n(.*?)```", re.DOTALL)


def output_of(command):
    program, *words = shlex.split(command)
    if program == "head":
        return "".join(Path(words[1]).read_text().splitlines(keepends=True)[: -int(words[0])])
    assert program == "bin/recommend"
    screen = io.StringIO()
    with contextlib.redirect_stdout(screen), contextlib.redirect_stderr(screen):
        assert main(["recommend", *words]) == 0, screen.getvalue()
    # That notice comes on a machine's first use only.
    return re.sub(r"Compiling the kernels, .*\n", "", screen.getvalue())


def test_the_guide_shows_what_its_commands_print(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sessions = SESSION.findall(GUIDE.read_text(encoding="utf-8"))
    assert len(sessions) == 8
    for command, shown in sessions:
        printed = output_of(command)
        assert re.fullmatch(".*".join(map(re.escape, shown.split("...\n"))), printed, re.S), printed


def test_the_reference_names_every_flag(capsys):
    assert main(["recommend", "--help"]) == 0
    flags = set(re.findall(r"^  (--\w+)$", capsys.readouterr().out, re.MULTILINE))
    reference = "".join(page.read_text(encoding="utf-8") for page in GUIDE.parent.glob("*.md"))
    of_the_benchmark = {"--sections", "--instance_files", "--rankings_files"}
    assert flags == set(re.findall(r"--[a-z_]+", reference)) - of_the_benchmark
