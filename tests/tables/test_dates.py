"""Dates as people and programs write them."""

import datetime

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables.builder import MANY_LABELS
from banditpylib_risk.retail.io.tables.dates import UnclearDatesError, read_days
from banditpylib_risk.retail.io.tables.headers import Kind
from tests.retail.test_file_forms import text, workbook


@pytest.fixture
def days(read):
    def run(cells, save=text, **options):
        table = read(save([["id", "value"], *(["a", c] for c in cells)]), Kind.DAY, **options)
        return read_days(table, "value").astype(str).tolist()

    return run


MARCH_4 = """2024-03-04|2024/3/4|2024.03.04|20240304|20240304.0|2024-03-04T23:59:59|2024-03-04 00:00
|2024-03-04T23:30:00.123456-08:00|2024-03-04T00:10:00Z|2024-03-04 10:00:00 +0100|20240304T101500Z
|2024-03-04 10:00:00 UTC|2024-03-04 10:00:00+01|2024-03-04T10:00+01:00[Europe/Paris]|20240304101500
|2024-03-04 10:00:00 America/New_York|4 March 2024|March 4, 2024|Mar 4th 2024|04-Mar-24|04MAR2024
|Monday, March 4, 2024 at 9:05 PM|Mon, 04 Mar 2024 10:00:00 GMT|Mon Mar  4 10:00:00 CET 2024
|Mon Mar 04 2024 10:00:00 GMT+0100 (Central European Standard Time)|04/Mar/2024:10:00:00 +0000
|2024年3月4日|2024-Mar-04|10:00 4 March 2024|10:00 Mar 4, 2024|March 4 2024 9pm
|04MAR2024:10:00:00|45355|45355.75|1709550000|1709550000123|1709550000.5| 2024-03-04 """


@pytest.mark.parametrize("cell", MARCH_4.replace("\n", "").split("|"))
def test_a_clear_date_is_read(days, cell):
    assert days([cell, "", "n/a"]) == ["2024-03-04", "NaT", "NaT"]


@pytest.mark.parametrize(
    "pattern",
    ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%m/%d/%Y %I:%M:%S %p", "%d/%m/%Y, %H:%M"],
)
def test_one_day_past_the_twelfth_settles_the_order(days, pattern):
    moments = pd.date_range("2024-03-01", "2024-03-14", periods=2 * MANY_LABELS)
    assert days(moments.strftime(pattern)) == moments.strftime("%Y-%m-%d").tolist()


def test_an_open_order_is_asked_for(days):
    cells = ["03/03/2024", "04/03/2024"]
    with pytest.raises(UnclearDatesError, match=r"row 3: .* 2024-03-04 or 2024-04-03.*'mdy'"):
        days(cells)
    assert days(cells, date_order="dmy") == ["2024-03-03", "2024-03-04"]
    assert days(cells, date_order="mdy") == ["2024-03-03", "2024-04-03"]
    assert days(cells[:1]) == ["2024-03-03"]


def test_a_short_year_in_front_is_not_taken_for_a_day(days):
    cells = ["24-03-04", "24-03-15"]
    with pytest.raises(UnclearDatesError, match="year first"):
        days(cells)
    assert days(cells, date_order="ymd") == ["2024-03-04", "2024-03-15"]


@pytest.mark.parametrize(
    "cell", ["2024-02-30", "March 2024", "4 March", "10:30", "17", "0001-01-01", "soon", "1.2.3.4"]
)
def test_anything_else_is_refused(days, cell):
    with pytest.raises(InputError, match=r"row 3: .* expected a date"):
        days(["2024-03-04", cell])


@pytest.mark.parametrize("cell", ["4. März 2024", "mar., 5 abr. 2024", "4 marzo 2024", "today"])
def test_other_words_are_not_guessed_at(days, cell):
    with pytest.raises(InputError, match=r"row 2: .* name must be in English"):
        days([cell])


def test_dates_in_two_orders_are_refused(days):
    with pytest.raises(InputError, match=r"row 4: .*'13/03/2024' has day and month the other way"):
        days(["01/03/2024", "13/03/2024", "03/14/2024"])
    with pytest.raises(InputError, match="no date under date_order='mdy'"):
        days(["13/03/2024"], date_order="mdy")


def test_a_workbook_s_own_dates_are_read_in_either_epoch(days):
    def from_1904(sheet):
        sheet.parent.epoch = datetime.datetime(1904, 1, 1)

    cells = [datetime.date(2024, 3, 4), datetime.datetime(2024, 3, 14, 23, 59), "15.03.2024"]
    for save in (workbook, lambda rows: workbook(rows, edit=from_1904)):
        assert days(cells, save) == ["2024-03-04", "2024-03-14", "2024-03-15"]


def test_dates_that_a_spreadsheet_half_converted_are_refused(days):
    with pytest.raises(InputError, match="swapped their days and months"):
        days([datetime.date(2024, 12, 3), "13/03/2024"], workbook)


@pytest.mark.parametrize("as_parquet", [False, True])
@pytest.mark.parametrize("zone", [None, "America/Los_Angeles", "dates"])
def test_a_frame_s_own_dates_keep_their_local_day(read, zone, as_parquet):
    moments = pd.to_datetime(["2024-03-04 23:30", None])
    frame = pd.DataFrame(
        {"id": "a", "value": moments.date if zone == "dates" else moments.tz_localize(zone)}
    )
    table = read(frame.to_parquet() if as_parquet else frame, Kind.DAY)
    expected = np.array(["2024-03-04", "NaT"], "datetime64[D]")
    np.testing.assert_array_equal(read_days(table, "value"), expected)
