"""Read single cells as people and spreadsheets write them."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any

from utlvce_pm._errors import InputError

MISSING = (
    *("", "NA", "N/A", "n/a", "na", "NaN", "nan", "NAN", "-nan", "<NA>", "#N/A", "#NV"),
    *("NULL", "null", "None", "\\N", ".", "?", "-", "--", "\N{EN DASH}", "\N{EM DASH}"),
    *("#DIV/0!", "#NUM!", "#VALUE!", "#REF!"),
)
# Any spreadsheet's error, in any language: #NULL!, #NAME?, #WERT!, #N/D, Err:502, or a row of #.
_ERROR = re.compile(r"#[^\s#]{2,20}[!?]|#\w/\w|#(GETTING_DATA|NB)|#{3,}|Err:\d{3}")
_WORDS = dict.fromkeys((word.lower() for word in MISSING), float("nan")) | {
    "true": 1.0,
    "false": 0.0,
    **{sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")},
}
_INVISIBLE = dict.fromkeys([0xFEFF, 0x200B, 0x200E, 0x200F, 0x2060, 0x1A])
_MINUS = {0x2212: "-", 0x2013: "-"}
_SPACERS = " '\N{RIGHT SINGLE QUOTATION MARK}"
_OTHER_MARK = {".": ",", ",": "."}
_PLAIN = {
    ".": re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(\d+|\d*,\d+)([eE][+-]?\d+)?"),
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{_SPACERS}{other}])\d{{3}}(\1\d{{3}})*([{mark}]\d+)?")
    for mark, other in _OTHER_MARK.items()
}
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # a thousand and more, or one and a bit


def text(cell: Any) -> str:
    """A cell without padding or invisible characters, with accents in one standard form."""
    written = "" if cell is None else str(cell)
    if not written.isascii() or "\x1a" in written:
        written = unicodedata.normalize("NFC", written).translate(_INVISIBLE)
    return " ".join(written.split())


def label(cell: Any) -> Hashable | None:
    """An environment's name: a number if it is written exactly as one, None if empty."""
    written = text(cell)
    if len(written) > 1 and written[0] == written[-1] == '"':
        written = written[1:-1].strip()
    if _PLAIN["."].fullmatch(written) and len(written) < 30:
        value = int(written) if written.lstrip("+-").isdigit() else float(written)
        if str(value) == written:
            return value
    return None if not written or (_ERROR.fullmatch(written) and written != "#N/A") else written


def is_number(cell: Any) -> bool:
    """Whether the cell is a number under either decimal mark."""
    bare = _bare(cell)
    return any(_parse(bare, mark) is not None for mark in ".,")


def is_word(cell: Any) -> bool:
    """Whether the cell is neither a number nor a way to write a missing or true or false value."""
    return not is_number(cell) and _meaning(_bare(cell)) is None


class Numbers:
    """Reads the numbers of one table, with one decimal mark throughout."""

    def __init__(self, decimal: str | None, delimiter: str | None) -> None:
        self.decimal = decimal  # None until a cell has shown it
        self._stated = decimal is not None
        self._delimiter = delimiter
        self._grouped: set[Hashable] = set()  # the variables that have shown thousands

    def settle(self, cells: Iterable[Any], where: str) -> None:
        """Take the decimal mark from these cells, unless it is known or they have none."""
        if self.decimal is not None:
            return
        votes: Counter[str] = Counter()
        doubtful, whole = [], False
        for bare in (_bare(cell) for cell in cells if isinstance(cell, str)):
            marks = [mark for mark in ".," if _parse(bare, mark) is not None]
            if len(marks) == 1:
                votes[marks[0]] += 1
            elif _AMBIGUOUS.fullmatch(bare):
                doubtful.append(bare)
            elif marks:
                whole = True
        if votes:
            self.decimal = votes.most_common(1)[0][0]
        elif doubtful:
            pointed = all("." in bare for bare in doubtful)
            if not pointed or self._delimiter == ";" or (whole and self._delimiter != ","):
                raise InputError(
                    f"Numbers such as {doubtful[0]!r} in {where} are ambiguous: the mark may be "
                    "decimal or separate thousands. Pass decimal='.' or decimal=',' (--decimal)."
                )
            self.decimal = "."

    def values(
        self, written: Sequence[Any], variable: Hashable, missing: Collection[str] = ()
    ) -> list[float | None]:
        """One variable's cells. `1,234` is over a thousand if the others make that credible."""
        if missing:
            written = [None if text(cell).casefold() in missing else cell for cell in written]
        values = [self._value(cell) for cell in written]
        if self.decimal is None or None not in values:
            return values
        doubtful = {
            i: _parse(bare, self.decimal)
            for i, value in enumerate(values)
            if value is None and _AMBIGUOUS.fullmatch(bare := _bare(written[i]))
        }
        rest = [abs(value) for value in values if value is not None and value == value]
        are_counts = len(doubtful) > 2 and all(value % 1 == 0 for value in rest)
        if variable in self._grouped or are_counts or max(rest, default=100) >= 100:
            self._grouped.add(variable)
            return [doubtful.get(i, value) for i, value in enumerate(values)]
        return values

    def _value(self, cell: Any) -> float | None:
        """The cell's value, NaN if it is missing, None if it cannot be read with certainty."""
        if isinstance(cell, int | float):
            return float(cell)
        mark = self.decimal or "."
        if isinstance(cell, str) and _PLAIN[mark].fullmatch(cell):
            return float(cell.replace(",", "."))
        bare = _bare(cell)
        if not self._stated and _OTHER_MARK[mark] in bare and _AMBIGUOUS.fullmatch(bare):
            return None
        value = _parse(bare, mark)
        return _meaning(bare) if value is None else value


def _meaning(word: str) -> float | None:
    return float("nan") if _ERROR.fullmatch(word) else _WORDS.get(word.lower())


def _bare(cell: Any) -> str:
    """Without the wrappers by which spreadsheets keep a number as text."""
    bare = text(cell).translate(_MINUS)
    return bare[2:-1] if bare.startswith('="') and bare.endswith('"') else bare.removeprefix("'")


def _parse(bare: str, mark: str) -> float | None:
    if _PLAIN[mark].fullmatch(bare):
        return float(bare.replace(",", "."))
    if grouped := _GROUPED[mark].fullmatch(bare):
        return float(bare.replace(grouped[1], "").replace(",", "."))
    return None
