import math

import pytest

from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.retail.io.catalog import read_catalog
from banditpylib_risk.retail.io.options import ReadingOptions


@pytest.fixture
def profits(tmp_path):
    def read(*cells, delimiter=";", **options):
        rows = [f'p{row}{delimiter}"{cell}"' for row, cell in enumerate(cells)]
        path = tmp_path / "products.csv"
        path.write_text("\n".join([f"product{delimiter}profit", *rows]), encoding="utf-8")
        return read_catalog(path, ReadingOptions(**options)).profits.tolist()

    return read


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[(cell, 1234.5) for cell in ("1234.5", "1,234.50", "1.234,50", "1 234,5", "1’234.5")],
        *[
            (cell, 12)
            for cell in ("12 €", "US$ 12", "EUR12", "12,- kr.", "R$ 12,00", "１２", "+12")
        ],
        *[(cell, -5) for cell in ("-$5", "$-5", "($5.00)", "$ (5)", "5-", "−5")],
        ("1,234,567", 1234567),
        ("1.234.567", 1234567),
        ("₹1,23,456", 123456),
        ("$1,234", 1234),
        ("0,125", 0.125),
        ("1234,567", 1234.567),
        (".5", 0.5),
        ("1,5E-02", 0.015),
        (" $ -   ", 0),
    ],
)
def test_a_number_is_read(profits, cell, value):
    assert profits(cell) == [value]


@pytest.mark.parametrize("cell", ["", "n/a", "NaN", "NULL", "#N/A", "#DIV/0!", "-"])
def test_a_missing_number_is_nan(profits, cell):
    assert math.isnan(profits(cell)[0])


@pytest.mark.parametrize(
    "cell",
    [
        "about 12",
        "12k",
        "12%",
        "inf",
        "1e999",
        "1.2.3",
        "1,23,4",
        "12 34",
        "5-7",
        "1$2",
        "01.02.2024",
        "TRUE",
    ],
)
def test_anything_else_is_refused(profits, cell):
    with pytest.raises(InputError, match=r"products\.csv, row 3: profit is"):
        profits("1", cell)


@pytest.mark.parametrize(
    ("cells", "options", "value"),
    [
        (["1,234", "2,5"], {}, 1.234),
        (["1,234", "2.5"], {}, 1234),
        (["1.234", "2,5"], {}, 1234),
        (["1.234", "2.5"], {}, 1.234),
        (["1.234"], {"decimal": "comma"}, 1234),
        (["1.234"], {"decimal": "point"}, 1.234),
        (["1.234"], {"delimiter": ","}, 1.234),
    ],
)
def test_three_digits_after_a_mark_follow_the_evidence(profits, cells, options, value):
    assert profits(*cells, **options)[0] == value


@pytest.mark.parametrize(
    ("cell", "delimiter", "value"), [("1,234", ",", 1234), ("1.234", "\t", 1.234)]
)
def test_a_likely_reading_is_announced(profits, cell, delimiter, value):
    with pytest.warns(RiskWarning, match=f"row 2: read profit '{cell}' as {value}"):
        assert profits(cell, "5", delimiter=delimiter) == [value, 5]


@pytest.mark.parametrize("cells", [["1.234", "5"], ["1,234"], ["1,234", "2,5", "2.5"]])
def test_a_truly_ambiguous_number_is_refused(profits, cells):
    with pytest.raises(InputError, match=r"row 2: .* could be 1\.234 or 1234.* decimal='point'"):
        profits(*cells)


def test_a_number_against_the_stated_mark_is_refused(profits):
    with pytest.raises(InputError, match="with a decimal comma"):
        profits("2.5", decimal="comma")


def test_two_currencies_are_refused(profits):
    assert profits("$1", "2 USD") == [1, 2]
    with pytest.raises(InputError, match=r"row 3: .* other amounts are in \$"):
        profits("$1", "2 €")
