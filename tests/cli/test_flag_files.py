"""Flags from a file, one to a line."""

import re

import pytest

from tests.records.samples import our_trial, write_trials


def test_flag_files_nest_and_may_hold_remarks(command, tmp_path):
    write_trials(tmp_path / "x", [our_trial()])
    (tmp_path / "outer").write_bytes(
        "# A remark\r\n\r\n--output-dir=my café\r\n--flagfile=inner".encode()
    )
    (tmp_path / "inner").write_text("--format=csv\n")
    code, out, _ = command("summarize", "--flagfile", "outer", "x")
    assert (code, out[:17]) == (0, "instance,learner,")
    assert (tmp_path / "my café" / "summary.csv").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("--output_dir=café".encode("cp1252"), "another encoding"),
        ("--wide".encode("utf-16"), "another encoding"),
        ("--wide".encode("utf-8-sig"), r"line '\\ufeff--wide'.*plain UTF-8"),
        (b"--output_dir out", "line '--output_dir out'; expected --name=value"),
        (b"--output_dir= out", "added spaces"),
        (b'--output_dir="my run"', "no quotes"),
        (b"--output_dir='my run'", "no quotes"),
        (b"--flagfile=gone", "gone"),
    ],
)
def test_what_absl_would_misread_is_refused(command, tmp_path, content, message):
    (tmp_path / "flags").write_bytes(content)
    code, _, err = command("summarize", "--flagfile=flags", "x")
    assert code == 2
    assert re.match(f"Error: .*{message}", err)
