from typing import NamedTuple

import pytest

from banditpylib_risk.cli.main import main


class Finished(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        return Finished(main(list(map(str, words))), *capsys.readouterr())

    return run
