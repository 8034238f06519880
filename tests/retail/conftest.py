"""Runs `recommend` in this process, in an empty folder."""

import json
from pathlib import Path
from typing import NamedTuple

import pytest

from banditpylib_risk.cli.main import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    @property
    def error(self):
        assert (self.code, self.out) == (2, "")
        return self.err


@pytest.fixture
def recommend(tmp_path, monkeypatch, capsys):
    """Call with flags. `catalog` and `log` give a file's content, as text or bytes."""
    monkeypatch.chdir(tmp_path)

    def run(*flags, **files):
        for name, content in files.items():
            Path(f"{name}.csv").write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        paths = [f"--{name}={name}.csv" for name in files]
        code = main(["recommend", "--format=json", *paths, *flags])
        return Outcome(code, *capsys.readouterr())

    return run
