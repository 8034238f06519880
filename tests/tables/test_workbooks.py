"""What a workbook's cells mean: formulas, formats, escapes and the file's own variants."""

import io
import zipfile

import pytest
from openpyxl.chart import BarChart, Reference

from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.retail.io.tables.amounts import check_one_currency, read_amounts
from banditpylib_risk.retail.io.tables.headers import Kind
from tests.retail.test_file_forms import workbook, zipped

ROWS = [["id", "value"], ["a", 0.25], ["b", 2]]


def rewritten(content, *changes):
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = {name: archive.read(name).decode().replace(" />", "/>") for name in archive.namelist()}
    for old, new in changes:
        assert any(old in part for part in parts.values()), old
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    return zipped(parts)


def with_formulas(*results, calculated=False):
    """Each value is a formula, with a result as it would be stored."""
    rows = [ROWS[0], *(["a", 9000 + row] for row in range(len(results)))]
    changes = [(f"<v>{9000 + row}</v>", f"<f>A1-8</f>{v}") for row, v in enumerate(results)]
    return rewritten(workbook(rows), *changes, *[(' fullCalcOnLoad="1"', "")] * calculated)


def formatted(*codes):
    def edit(sheet):
        sheet["B2"].number_format, sheet["B3"].number_format = codes

    return workbook(ROWS, edit=edit)


def amounts(table, **options):
    return read_amounts(table, "value", **options).tolist()


@pytest.mark.parametrize(
    "content",
    [
        with_formulas("<v>0</v>", "<v>0</v>"),
        with_formulas("<v/>", "<v>5</v>"),
        with_formulas("", "<v>5</v>", calculated=True),
        workbook([ROWS[0], ['="a"&"b"', 1]]),
    ],
    ids=["zeros", "empty result", "no result", "an id"],
)
def test_a_formula_that_was_never_calculated_is_refused(read, content):
    with pytest.raises(InputError, match=r"row 2: \w+ is '=.*the formula was never calculated"):
        read(content, Kind.AMOUNT)


def test_a_calculated_formula_gives_its_result_even_if_that_is_zero(read):
    assert amounts(read(with_formulas("<v>0</v>", "<v>0</v>", calculated=True))) == [0, 0]
    with pytest.warns(RiskWarning, match="row 2: .* stored 0 is taken as its result"):
        assert amounts(read(with_formulas("<v>0</v>", "<v>6</v>"))) == [0, 6]


def test_a_formula_may_have_been_calculated_as_empty(read):
    content = with_formulas("<v></v>", "<v>6</v>", calculated=True)
    content = rewritten(content, ('r="B2" t="n"', 'r="B2" t="str"'))
    assert read(content).columns["value"].texts().tolist() == ["", "6"]


def test_a_formula_in_a_column_that_is_not_read_does_no_harm(read):
    assert amounts(read(workbook([[*row, "=1+1"] for row in ROWS]))) == [0.25, 2]


@pytest.mark.parametrize(
    "code",
    ["#,##0.00 [$€-407]", '#,##0.00\\ "€"', "[$EUR] 0.00", "_-* #,##0.00\\ €_-;-0", '0 "SEK"'],
)
def test_a_format_tells_the_currency(read, code):
    alike = read(formatted(code, code))
    check_one_currency(alike, ["value"])
    assert amounts(alike) == [0.25, 2]
    with pytest.raises(InputError, match=r"row 3: value is '2 \$'; other amounts are in"):
        check_one_currency(read(formatted(code, '"$"#,##0.00')), ["value"])


@pytest.mark.parametrize("code", ["0%", "0.00%", "[Red]0.0 %"])
def test_a_percentage_is_a_share_and_no_amount(read, code):
    table = read(formatted(code, code))
    assert amounts(table, shares=True) == [0.25, 2]
    with pytest.raises(InputError, match=r"row 2: value is '25%'; .* not a percentage"):
        amounts(table)


def test_other_formats_change_nothing(read):
    table = read(formatted("[$-409]0.00_ ;[Red]-0.00", "#,##0.00\\ _€"))
    assert table.columns["value"].labels == [0.25, 2]


def test_escapes_are_undone(read):
    ids = ["a_x000D_\n", "b_x0020_c", "d_x005F_x000D_"]
    table = read(workbook([["id_x000D_", "value"], *([id_, 1] for id_ in ids)]))
    assert table.columns["id"].texts().tolist() == ["a", "b c", "d_x000D_"]


def test_a_chart_sheet_is_passed_over(read):
    def edit(sheet):
        chart = BarChart()
        chart.add_data(Reference(sheet, 2, 2, 2, 3))
        sheet.parent.create_chartsheet("Chart", 0).add_chart(chart)

    assert amounts(read(workbook(ROWS, edit=edit))) == [0.25, 2]
    with pytest.raises(InputError, match="no sheet 'chart' of cells"):
        read(workbook(ROWS, edit=edit), sheet="chart")


def test_strict_open_xml_is_refused_by_name(read):
    usual, strict = "http://schemas.openxmlformats.org", "http://purl.oclc.org/ooxml"
    content = rewritten(
        workbook(ROWS),
        (f"{usual}/spreadsheetml/2006/", f"{strict}/spreadsheetml/"),
        (f"{usual}/officeDocument/2006/", f"{strict}/officeDocument/"),
    )
    with pytest.raises(InputError, match="Strict Open XML"):
        read(content)


def test_a_cell_merged_over_rows_holds_in_each(read):
    content = workbook([*ROWS, ["c", 3]], edit=lambda sheet: sheet.merge_cells("B2:B3"))
    assert amounts(read(content)) == [0.25, 0.25, 3]
