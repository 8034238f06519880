"""The cells of an xlsx file, in its Transitional or its Strict form.

The XML is read directly, as openpyxl gives a cell's formula or its value but never both, does not
open the Strict form, and fails on some chart sheets. Its knowledge of formats and dates is used.
"""

import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, fromstring, iterparse

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel
from openpyxl.utils.escape import unescape

from banditpylib_risk.retail.io.tables import cells
from banditpylib_risk.retail.io.tables.currencies import split_currency

_MAX_ROW = 1 << 24
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")
_EAST_ASIAN_DATES = (*range(27, 32), 36, *range(50, 59))


@dataclass(frozen=True)
class Uncalculated:
    """A formula with no stored result, or with the 0 or "" that programs store in place of one."""

    formula: str
    stored: Any = None

    def __str__(self) -> str:
        return f"={self.formula}"


class Sheet(NamedTuple):
    """A sheet of cells."""

    title: str
    part: str
    is_visible: bool


class Workbook:
    """The sheets of a file, less those that only hold a chart."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        [main] = [part for kind, part in self._links("").values() if kind == "officeDocument"]
        root, links = self._xml(main), self._links(main)
        self._ns = root.tag.removesuffix("workbook")
        self.sheets = []
        for sheet in root.iter(self._ns + "sheet"):
            [link] = [value for name, value in sheet.items() if name.endswith("}id")]
            if links[link][0] == "worksheet":
                is_visible = sheet.get("state", "visible") == "visible"
                self.sheets.append(Sheet(sheet.attrib["name"], links[link][1], is_visible))
        settings = {
            name: value
            for tag in ("workbookPr", "calcPr")
            for element in root.iter(self._ns + tag)
            for name, value in element.items()
        }
        self._epoch = MAC_EPOCH if settings.get("date1904") in ("1", "true") else WINDOWS_EPOCH
        # A program that cannot calculate asks the spreadsheet to do so on opening the file.
        self._awaits_calculation = settings.get("fullCalcOnLoad") in ("1", "true")
        parts = {kind: part for kind, part in links.values() if part in archive.namelist()}
        self._texts = self._shared_texts(parts["sharedStrings"]) if "sharedStrings" in parts else []
        self._styles = self._number_styles(parts["styles"]) if "styles" in parts else {}

    def rows(self, sheet: Sheet, calculated: set[int]) -> Iterator[list[Any]]:
        """Yield each row's cells, and note in `calculated` the columns with a formula's result."""
        merged, above, done = self._merged_downwards(sheet), {}, 0
        for row in self._elements(sheet.part, "row"):
            number = int(float(row.get("r", done + 1)))
            if number > _MAX_ROW:
                raise ValueError(f"it has a row {number:,}")
            yield from ([] for _ in range(done + 1, number))
            done = number
            values: list[Any] = []
            for cell in row.iterfind(self._ns + "c"):
                if reference := cell.get("r"):
                    values += [None] * (_place(reference.rstrip("0123456789")) - len(values))
                values.append(self._value(cell, len(values), calculated))
            for place, last in merged.get(number, ()):
                above[place] = last, values[place] if place < len(values) else None
            for place, (last, value) in above.items():
                if number <= last:
                    values += [None] * (place + 1 - len(values))
                    values[place] = value
            yield values

    def _value(self, cell: Element, place: int, calculated: set[int]) -> Any:
        kind, stored = cell.get("t", "n"), cell.findtext(self._ns + "v")
        value: Any
        if kind == "inlineStr":
            value = "".join(map(self._text, cell.iterfind(self._ns + "is")))
        elif not stored:
            value = "" if kind == "str" and stored is not None else None
        elif kind == "n":
            number = int(stored) if stored.lstrip("-").isdecimal() else float(stored)
            style = self._styles.get(cell.get("s", "0"))
            value = style(number) if style else number
        elif kind == "s":
            value = self._texts[int(stored)]
        elif kind == "b":
            value = str(stored in ("1", "true"))  # As keys, True and 1 would be one label.
        else:
            value = unescape(stored)
        formula = cell.findtext(self._ns + "f")
        if formula is None:
            return value
        if constant := re.fullmatch(r'"([^"]*)"|(TRUE|FALSE)(?:\(\))?|(0)', formula):
            return constant[constant.lastindex or 0]
        if value is None or (self._awaits_calculation and stored in ("", "0", "0.0")):
            return Uncalculated(formula, value)
        calculated.add(place)
        return value

    def _text(self, element: Element) -> str:
        """Join the runs of a text, without the guide to its pronunciation."""
        text = element.findtext(self._ns + "t") or "".join(
            run.findtext(self._ns + "t", "") for run in element.iterfind(self._ns + "r")
        )
        return unescape(text)

    def _shared_texts(self, part: str) -> list[str]:
        return [self._text(element) for element in self._elements(part, "si")]

    def _number_styles(self, part: str) -> dict[str, Callable[[float], Any] | None]:
        root = self._xml(part)
        codes = dict.fromkeys(_EAST_ASIAN_DATES, "yyyy-mm-dd") | BUILTIN_FORMATS
        for each in root.iterfind(f"{self._ns}numFmts/*"):
            codes[int(each.attrib["numFmtId"])] = each.get("formatCode", "")
        return {
            str(number): self._style(codes.get(int(style.get("numFmtId", 0)), ""))
            for number, style in enumerate(root.iterfind(f"{self._ns}cellXfs/*"))
        }

    def _style(self, code: str) -> Callable[[float], Any] | None:
        """Return what gives a number the meaning that its format shows, if the format has one."""
        first = re.sub(r"[_*].", "", code.split(";")[0])
        literals = re.findall(r'\[\$([^\]-]*)[^\]]*\]|"([^"]*)"|\[[^\]]*\]|\\?(.)', first)
        shown = "".join(f" {a}{b} " if a or b else c for a, b, c in literals)
        if zeros := re.fullmatch(" *#*(00+) *", shown):  # 7 that is displayed as 007 is the id 007.
            return lambda n: str(int(n)).zfill(len(zeros[1])) if n % 1 == 0 else n
        if "%" in shown:  # One in quotes is only a sign, and does not multiply by 100.
            scale = 100 if '%"' in first or "\\%" in first else 1
            return lambda number: cells.Formatted(number / scale, "%")
        if currency := split_currency(cells.folded(shown))[1]:
            return lambda number: cells.Formatted(number, currency)
        if is_date_format(code):
            return lambda n: from_excel(n, self._epoch) if 0 <= n < 2_900_000 else n
        return None

    def _merged_downwards(self, sheet: Sheet) -> dict[int, list[tuple[int, int]]]:
        """Return, by its first row, the column and the last row of each cell that spans rows."""
        found, tail = set(), b""
        with self._archive.open(sheet.part) as part:
            while block := part.read(1 << 20):
                found.update(_MERGED.findall(tail + block))
                tail = block[-64:]
        merged: dict[int, list[tuple[int, int]]] = {}
        for letters, top, bottom in sorted(found, key=lambda span: int(span[2])):
            merged.setdefault(int(top), []).append((_place(letters.decode()), int(bottom)))
        return merged

    def _elements(self, part: str, tag: str) -> Iterator[Element]:
        with self._archive.open(part) as stream:
            for _, element in iterparse(stream):
                if element.tag == self._ns + tag:
                    yield element
                    element.clear()

    def _xml(self, part: str) -> Element:
        return fromstring(self._archive.read(part))

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """Return the kind and the path of each part that a part refers to, by the link's id."""
        folder, name = posixpath.split(part)
        return {
            link.attrib["Id"]: (
                posixpath.basename(link.attrib["Type"]),
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for link in self._xml(posixpath.join(folder, "_rels", f"{name}.rels"))
        }


@cache
def _place(letters: str) -> int:
    return int(column_index_from_string(letters)) - 1
