"""Flags from a file, however an editor saved it."""

import pytest

from banditpylib_risk.cli.flag_files import expanded
from banditpylib_risk.cli.main import main
from banditpylib_risk.errors import InputError, RiskWarning

FLAGS = "--catalog=café.csv\r\n# A remark\r\n\r\n--card-limit 1\r\n--criterion = 'mean'\r\n"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
def test_a_flag_file_is_read_in_any_usual_encoding(tmp_path, capsys, encoding):
    (tmp_path / "café.csv").write_text("product,profit,preference\nmug,8,1\npot,9,1\n")
    (tmp_path / "flags").write_bytes(FLAGS.encode(encoding))
    assert main(["recommend", "--flagfile", "flags", "--format=json"]) == 0
    assert '"value": 4.5' in capsys.readouterr().out


def test_flag_files_nest_and_keep_their_place(tmp_path):
    (tmp_path / "outer").write_text('--b="x y"\n--flagfile=inner\n--d="x,y"')
    (tmp_path / "inner").write_text("--c\n--flagfile=outer")
    with pytest.warns(RiskWarning, match="outer names itself"):
        words = list(expanded(["--a", "--flagfile=outer", "--e"]))
    assert words == ["--a", "--b=x y", "--c", '--d="x,y"', "--e"]


@pytest.mark.parametrize(
    ("word", "message"), [("--flagfile", "is empty"), ("-flagfile=x", "read x")]
)
def test_a_missing_flag_file_is_named(word, message):
    with pytest.raises(InputError, match=message):
        list(expanded([word]))
