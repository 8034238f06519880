"""What a single cell means: as text, as yes or no, as a currency, or as a list of values."""

import json
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

UNCALCULATED = (
    "the formula was never calculated. Open the file in a spreadsheet, recalculate it and save."
)

# What spreadsheets, R and databases write where a value is missing.
_MARKS = r"- -- – — . na n/a n.a. nan nat null none \n <na> #n/a #nv"
_GAPS = frozenset({"", *_MARKS.split()})
_SPREADSHEET_ERROR = re.compile(r"#[a-z]+(/0)?[!?]")
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\ufeff]")
# Two ways to make a spreadsheet keep a text as it is: ="007" and '=1+1.
_KEPT_AS_TEXT = re.compile(r"""="([^"]*)"|'([=+\-@].*)""")
_PUNCTUATION = re.compile(r"[\W_]+")
_PLACEHOLDER = re.compile(
    r"|00+|nan?|nat|nil|null|none|undefined|unknown|notset|other|anonymous|guest|true|false"
    r"|objectobject"
)
_TICKS = frozenset("✓✔✅☑√🗸")
_YES = "true t yes y x ● • checked wahr ja vrai oui verdadero sí si vero waar sim"
_NO = "false f no n ✗ ✘ ✕ ✖ ❌ ☐ ○ unchecked falsch nein faux non falso onwaar nee não"
_TRUTH = {**dict.fromkeys([*_YES.split(), *_TICKS], True), **dict.fromkeys(_NO.split(), False)}

SIGNS = "$£¥€¢₹₽₩₺₪₫₴₦₱฿₸₼₾₵₡₲₭₮៛৳﷼"
# ISO 4217: the codes in use, and then those withdrawn since the euro, which old exports hold.
_ISO_4217 = """
aed afn all amd aoa ars aud awg azn bam bbd bdt bhd bif bmd bnd bob bov brl bsd btn bwp byn bzd
cad cdf che chf chw clf clp cny cop cou crc cup cve czk djf dkk dop dzd egp ern etb eur fjd fkp
gbp gel ghs gip gmd gnf gtq gyd hkd hnl htg huf idr ils inr iqd irr isk jmd jod jpy kes kgs khr
kmf kpw krw kwd kyd kzt lak lbp lkr lrd lsl lyd mad mdl mga mkd mmk mnt mop mru mur mvr mwk mxn
mxv myr mzn nad ngn nio nok npr nzd omr pab pen pgk php pkr pln pyg qar ron rsd rub rwf sar sbd
scr sdg sek sgd shp sle sos srd ssp stn svc syp szl thb tjs tmt tnd top try ttd twd tzs uah ugx
usd usn uyi uyu uyw uzs ved ves vnd vuv wst xad xaf xag xau xba xbb xbc xbd xcd xcg xdr xof xpd
xpf xpt xsu xts xua xxx yer zar zmw zwg
ang ats azm bef bgn byr csd cuc cyp dem eek esp fim frf ghc grd hrk iep itl ltl luf lvl mro mtl
mzm nlg pte rol rur sdd sit skk sll std tmm trl veb vef zmk zwd zwl
"""
CODES = frozenset(_ISO_4217.split())

_CURRENCY_WORDS = "rmb kr zł kč ft lei fr rs rp rm tl руб грн лв 円 元 원 euro euros dollars"
_CURRENCY = re.compile(rf"[a-z]{{0,2}}\$|[{SIGNS}]|([^\W\d_]+)\.?")
_CURRENCIES = CODES | set(_CURRENCY_WORDS.split())
_SAME_CURRENCY = {
    **dict.fromkeys(("usd", "us$", "dollars"), "$"),
    **dict.fromkeys(("eur", "euro", "euros"), "€"),
    **{"gbp": "£", "inr": "₹", "brl": "r$", "pln": "zł", "czk": "kč"},
}

SEQUENCES = (list, tuple, set, frozenset, np.ndarray)

_QUOTED = r"""'(?:[^'\\]|\\.|'')*'|"(?:[^"\\]|\\.)*\""""
# Python's list, tuple and set, JSON's and PostgreSQL's array, NumPy's and R's vector.
_WRITTEN_LIST = re.compile(
    r"\[(.*)\]|\{(.*)\}|c\((.*)\)|\((.*,.*)\)|(?:set|character)\(0?()\)", re.DOTALL
)
_ITEM = re.compile(rf"(?:np\.\w+\()?u?({_QUOTED})\)?|np\.\w+\(([^)]*)\)|([^\s,][^,]*)")
_USUAL = re.compile(r"""\[(?:(['"])[^'"\\]*\1(?:, ?\1[^'"\\]*\1)*|[0-9]+(?:, ?[0-9]+)*)\]""")
_USUAL_ITEM = re.compile(r"""['"]([^'"]*)['"]""")
_GUID = re.compile(r"\{[0-9a-fA-F-]{36}\}")
_NOTHING = frozenset({"None", "null", "NULL", "nan", "NaN", "NA", "<NA>"})


@dataclass(frozen=True)
class Formatted:
    """A workbook's number, which its format shows as a percentage or in a currency."""

    value: float
    unit: str

    def __str__(self) -> str:
        return f"{self.value * 100:.12g}%" if self.unit == "%" else cell_text(self.value)


def cell_text(cell: object) -> str:
    """Return a cell as text, without the differences that nobody can see."""
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    raw = str(cell)
    if raw.isascii() and raw.isalnum():
        return raw
    cleaned = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", raw)).split())
    if kept := _KEPT_AS_TEXT.fullmatch(cleaned):
        return kept[1] or kept[2] or ""
    return raw if cleaned == raw else cleaned  # Millions of ids are then held once, not twice.


def folded(cell: object) -> str:
    """Return a cell as text in which case and the width of characters do not count."""
    return unicodedata.normalize("NFKC", cell_text(cell)).casefold()


def is_placeholder(visitor: str) -> bool:
    """Whether a visitor's id is what programs write where they have none."""
    word = visitor if visitor.isalnum() else _PUNCTUATION.sub("", visitor)
    return _PLACEHOLDER.fullmatch(word.lower()) is not None


def is_missing(cell: object) -> bool:
    """Say whether a cell is empty, or holds a mark for a missing value."""
    word = folded(cell)
    return word in _GAPS or word in ("?", "tbd") or _SPREADSHEET_ERROR.fullmatch(word) is not None


def is_gap(cell: object) -> bool:
    """Say whether a cell stands for nothing, as against a value that is unknown or has failed."""
    return folded(cell) in _GAPS


def with_crosses_as_no(column: list[Any]) -> list[Any]:
    """An x is a mark for yes, unless others in its column are ticks."""
    if not any(isinstance(cell, str) and cell.strip()[:1] in _TICKS for cell in column):
        return column
    return ["no" if folded(cell) == "x" else cell for cell in column]


def truth(cell: object) -> bool | None:
    """Return what a word for yes or no says, and None for any other cell."""
    return _TRUTH.get(folded(cell).removesuffix("\ufe0f"))  # The mark that makes a tick an emoji.


def quoted(cell: object) -> str:
    """Return a cell as a message shows it."""
    shown = cell_text(cell)
    if isinstance(cell, Formatted) and cell.unit != "%":
        shown += f" {cell.unit.upper()}"
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def split_currency(text: str) -> tuple[str, str, str]:
    """Return what stands before a currency in folded text, the currency, and what follows."""
    for found in _CURRENCY.finditer(text):
        if found[1] is None or found[1] in _CURRENCIES:
            currency = found[1] or found[0]
            return (
                text[: found.start()],
                _SAME_CURRENCY.get(currency, currency),
                text[found.end() :],
            )
    return text, "", ""


def items_of(cell: Any, separator: str) -> list[Any]:
    """Return the values in a cell. An empty cell or list has the one value None or ""."""
    if isinstance(cell, SEQUENCES):
        return list(cell) or [None]
    if not isinstance(cell, str):
        return [cell]
    if usual := _USUAL.fullmatch(cell):  # Several times quicker than the general way below.
        return _USUAL_ITEM.findall(cell) if usual[1] else cell[1:-1].split(",")
    written = _written_items(cell.strip(), separator)
    return cell.split(separator) if written is None else written or [None]


def _written_items(text: str, separator: str) -> list[Any] | None:
    """Return None unless the text is a list. The id "[new] mug [red]" is none."""
    found = _WRITTEN_LIST.fullmatch(text)
    if found is None:
        return None
    inside = found[found.lastindex or 0]
    unquoted = re.sub(_QUOTED, "", inside)
    closing = re.escape(text[-1])
    if re.search(closing, re.sub(r"np\.\w+\([^)]*\)", "", unquoted)) or _GUID.fullmatch(text):
        return None
    if inside == unquoted and "," not in inside:
        if re.fullmatch(r"[-+\d.\se]*", inside):  # NumPy writes [1 2 3].
            return [number.removesuffix(".") for number in inside.split()]
        if separator in inside:
            return inside.split(separator)
    return [_item(*groups) for groups in _ITEM.findall(inside)]


def _item(quoted: str, number: str, bare: str) -> str | None:
    if not quoted:
        return None if bare.strip() in _NOTHING else number or bare.strip()
    text = quoted[1:-1]
    if "\\" not in text:
        return text
    try:
        return str(json.loads(quoted))
    except ValueError:
        return re.sub(r"\\x([0-9a-f]{2})|\\(.)", lambda m: m[2] or chr(int(m[1], 16)), text)
