"""Frames, Parquet files and packed files whose types are valid but unusual."""

import bz2
import datetime

import pandas as pd
import pytest

from banditpylib_risk.retail.io.tables.dates import read_days
from banditpylib_risk.retail.io.tables.headers import Field, Kind, Request
from banditpylib_risk.retail.io.tables.sources import read_table

pa = pytest.importorskip("pyarrow")
parquet = pytest.importorskip("pyarrow.parquet")

REQUEST = Request(
    "table", [{"id": Field(("id",), Kind.ID, True), "day": Field(("day",), Kind.DAY)}], "", ""
)


def test_a_frame_may_hold_arrow_s_dates():
    days = pd.array([datetime.date(2024, 3, 4), None], pd.ArrowDtype(pa.date32()))
    table = read_table(pd.DataFrame({"id": [1, 2], "day": days}), REQUEST)
    assert read_days(table, "day").astype(str).tolist() == ["2024-03-04", "NaT"]


def test_ids_may_be_bytes_beside_an_unused_date_at_infinity(tmp_path):
    columns = {"id": [b"\xff\x01", b"\xff\x02"], "until": pa.array([2**31 - 1] * 2, pa.date32())}
    parquet.write_table(pa.table(columns), tmp_path / "table")
    assert len(set(read_table(tmp_path / "table", REQUEST).columns["id"].texts())) == 2


def test_a_list_s_items_may_be_bytes_or_short_floats(read, tmp_path):
    for items, expected in ([[b"a"]], "a"), (pa.array([[8.1]], pa.list_(pa.float32())), "8.1"):
        parquet.write_table(pa.table({"id": [1], "value": items}), tmp_path / "lists")
        table = read((tmp_path / "lists").read_bytes(), listed=True)
        assert table.columns["value"].texts().tolist() == [expected]


def test_ids_may_be_a_range_that_pandas_kept_as_the_index(tmp_path):
    pd.DataFrame({"x": [5, 6]}, pd.RangeIndex(1, 3, name="id")).to_parquet(tmp_path / "table")
    assert read_table(tmp_path / "table", REQUEST).columns["id"].texts().tolist() == ["1", "2"]


def test_a_folder_of_partitions_is_one_table(tmp_path):
    frame = pd.DataFrame({"id": ["a", "b"], "day": ["2024-03-04", "2024-03-05"]})
    frame.to_parquet(tmp_path, partition_cols=["day"])
    assert read_days(read_table(tmp_path, REQUEST), "day").astype(str).tolist() == list(frame.day)


def test_bzip2_may_have_any_block_size(tmp_path):
    (tmp_path / "table").write_bytes(bz2.compress(b"id\na\n", 1))
    assert read_table(tmp_path / "table", REQUEST).columns["id"].labels == ["a"]
