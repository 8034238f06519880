"""What a nightly job leaves behind: its warnings, and a folder that is of one call."""

import contextlib
import errno
import html
import json
import warnings

import pandas as pd
import pytest

from banditpylib_risk import retail, rewards
from banditpylib_risk.errors import RunError
from banditpylib_risk.retail.report import files

pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")

CATALOG = pd.DataFrame({"product": ["tea", "pot"], "profit": [8, 60]})
LOG = pd.DataFrame(
    {"page": "home", "shown": ["tea|pot|old"] * 3 + [""], "chosen": ["tea", "pot", None, None]}
).assign(count=[300, 60, 9640, 5])


def store(catalog=CATALOG, log=LOG):
    return retail.recommend_store(
        catalog, log, rewards.MeanReward(), 1, page_column="page", processes=1
    )


def test_every_warning_stands_in_the_json_and_the_report():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        advice = store()
        advice.plan(0.2, previous=advice.plan(0.1))
    said = [str(each.message) for each in caught]
    assert len(said) >= 3
    assert json.loads(advice.to_json())["warnings"] == said
    report = html.unescape(advice.to_html())
    assert all(text.removeprefix("home: ")[:30] in report for text in said)


def test_a_full_disk_leaves_the_earlier_call_whole(tmp_path, monkeypatch):
    store().save(tmp_path)
    before, replacing = {path: path.read_bytes() for path in tmp_path.iterdir()}, files.replacing

    @contextlib.contextmanager
    def filling(path):
        with replacing(path) as file:
            if path.name == "shelves.csv":
                raise OSError(errno.ENOSPC, "No space left on device")
            yield file

    monkeypatch.setattr(files, "replacing", filling)
    with pytest.raises(RunError, match="No space"):
        store(CATALOG.assign(profit=[60, 8])).save(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_earlier_calls_tables_go_and_the_users_own_stay(tmp_path):
    (tmp_path / "preferences.csv").write_text("mine")
    store().save(tmp_path)
    files.write_folder(tmp_path, {"recommendation.json": "{}", "frontier.csv": ""}, {})
    names = {path.name for path in tmp_path.iterdir()}
    assert "shelves.csv" not in names
    assert "preferences.csv" in names
    store().save(tmp_path)
    assert not (tmp_path / "frontier.csv").exists()


def test_a_name_cannot_turn_the_text_around_it():
    report = store(CATALOG.assign(name=["tea\u202e<b>", "קנקן תה"])).to_html()
    assert "\u202e" not in report
    assert "tea&lt;b&gt;" in report
    assert "<bdi>קנקן תה</bdi>" in report
