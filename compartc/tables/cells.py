"""Single cells: cleaning, type inference, and the matching of labels."""

import re
import unicodedata
from collections.abc import Sequence

# A float comes from a workbook or a data frame, where no number format is ambiguous. Their dates become ISO text.
Cell = str | float

MISSING = frozenset({
    "", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "(null)", "none", "nil",
    "missing", "\\n", "-", "--", "---", "–", "—", "−", ".", "..", "...", "…", "?", ":", "*", "x", "nd", "n.d.", "n/d",
    "k.a.", "k. a.", "#nv", "н/д", "#н/д",
})  # fmt: skip

UNSAVED = "=(a formula with no saved value)"  # stands for such a cell of a workbook

DASHES = "−–—‐‑‒"
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\u00ad\u202a\u202c"))
_PLAIN_DASHES = dict.fromkeys(map(ord, DASHES), "-")
_ASCII_PUNCTUATION = _PLAIN_DASHES | {ord("’"): "'"}
_NUMBER_OR_DATE = re.compile(r"[-+−]?[.,]?\d[\d\s.,:/'’TZW+−-]*(?:[eE][-+]?\d+)?\s?(?:%|[AaPp][Mm])?")
_NAMED_MONTH = re.compile(r"(?:\w+,? )?(?:\d\d?\w{0,2}[. -]+[^\W\d]{3,}|[^\W\d]{3,}\.? \d\d?\w{0,2})[., -]+\d{2,4}")
_NOTE = re.compile(
    r"[#†‡©]|//|```|[^\d:]{2,}:$|(?:data )?(?:sources?|notes?|quelle|stand|anmerkung(?:en)?|hinweis) ?:", re.I
)
_MAYBE_NOTE = re.compile(r"[*(\[]|[^\d:]{2,}:\s|(?:sources?|notes?|quelle|stand|anmerkung(?:en)?)\b", re.I)
_STRATA = (
    "age|group|agegroup|sex|strain|species|city|town|place|patch|region|district|county|state|country|zone|area|site"
    "|location|province|hospital|fips|alter|altersgruppe|stadt|ort|kreis|landkreis|bundesland|місто|вік|город"
)
_HEADING = re.compile(rf"\b(?:{_STRATA}|name|label|level|id|code|stage)s?\b", re.I)
_STRATUM_HEADING = re.compile(rf"(?:sub)?(?:(?:{_STRATA})s?){{1,2}}(?:name|code|id|\d)?")
_TOTALS = frozenset(
    ("total", "totals", "grand total", "sum", "summe", "gesamt", "insgesamt", "totale", "всього", "всего", "итого")
)


def clean(text: str) -> str:
    """Drop the padding, and the guards that keep a spreadsheet from taking text for a number or a formula."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = text.strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    if text.startswith("'"):
        if len(text) > 1 and text.endswith("'"):
            return text[1:-1]
        if text[1:2].isdigit() or text.startswith(("'=", "'+", "'-", "'@")):
            return text[1:]
    return text


def plain_dashes(text: str) -> str:
    return text if text.isascii() else text.translate(_PLAIN_DASHES)


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def is_value(cell: Cell) -> bool:
    """Whether a cell looks like a number or a date. It serves header detection, and parses nothing."""
    if not isinstance(cell, str) or cell is UNSAVED:
        return True
    return bool(_NUMBER_OR_DATE.fullmatch(cell) or _NAMED_MONTH.fullmatch(cell))


def is_note(cell: Cell) -> bool:
    """Whether a cell starts as only a comment, a footnote or a line such as `Source: ...` does."""
    return isinstance(cell, str) and not is_missing(cell) and bool(_NOTE.match(cell))


def may_be_note(cell: Cell) -> bool:
    """Whether a cell starts as notes do, though a label such as `(other)` or a header such as `source` may too."""
    return is_note(cell) or (isinstance(cell, str) and not is_missing(cell) and bool(_MAYBE_NOTE.match(cell)))


def is_total(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold().rstrip(": ") in _TOTALS


def is_heading(cell: Cell) -> bool:
    """Whether a cell has a word that usually heads a column of labels."""
    return isinstance(cell, str) and bool(_HEADING.search(cell.replace("_", " ")))


def is_stratum_heading(text: str) -> bool:
    """Whether a header such as `region`, `age_group` or `areaName` names places or groups of people, and no more."""
    return bool(_STRATUM_HEADING.fullmatch(label_key(text)))


def label(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def label_key(text: str) -> str:
    """A key that ignores letter case, spacing, the kind of dash, and the zeros that spreadsheets drop."""
    text = re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", text).translate(_ASCII_PUNCTUATION)).casefold()
    whole = re.fullmatch(r"0*(\d+?)(?:\.0)?", text) if len(text) < 40 else None
    return whole[1] if whole else text


def unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFD", text.lower()) if not unicodedata.combining(c))


class LabelMatcher:
    """Finds the positions of a label: by exact match, or else after normalization."""

    def __init__(self, names: Sequence[str]) -> None:
        self._exact: dict[str, list[int]] = {}
        self._by_key: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            self._exact.setdefault(name, []).append(position)
        for name, positions in self._exact.items():
            self._by_key.setdefault(label_key(name), []).extend(positions)

    def all(self, text: str) -> list[int]:
        return self._exact.get(text) or sorted(self._by_key.get(label_key(text), []))

    def one(self, text: str) -> int | None:
        found = self.all(text)
        return found[0] if len(found) == 1 else None
