"""Find the header and the columns of a grid of cells, from its first rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from utlvce_pm._data import limits
from utlvce_pm._data.files import cells
from utlvce_pm._errors import InputError

Row = tuple[int, Sequence[Any]]  # a line number, counted from 1, and that line's cells

SAMPLE_ROWS = 200
_SAMPLE_CELLS = 20_000
_SAVETXT = re.compile(r"-?\d\.\d{18}e[+-]\d+")
_COUNT = re.compile(r"# (of\b|(.* )?[a-z]{2,}[^isu\W]s\b)", re.IGNORECASE)  # `# of ...`, a plural
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%‰°].*|[^\s/]{1,12} ?/ ?\S{1,12}|[fpnuµμmck](g|l|m|s|mol|v|a|pa|da)[23²³]?"
    r"|a\.?u\.?|r[fl]u|[mg]?mfi|[ct]pm|[fr]pkm|pp[mb]|od|counts?|cells|units?|sec|min|days?|years?"
    r"|hz|bpm|mmhg|ratio|percent|fold",
    re.IGNORECASE,
)
_SAY_WHICH = "Pass header=True (--header) if it holds names, or header=False (--no-header) if data."


@dataclass(frozen=True)
class Format:
    """What the user said about how the files are written. None means: work it out."""

    header: bool | None = None
    skip: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: tuple[str, ...] | None = None
    transpose: bool = False


@dataclass(frozen=True)
class Layout:
    """Where the table lies in its grid."""

    names: dict[int, Hashable]  # by position; columns with neither name nor values are absent
    width: int
    header: list[str] | None
    body: list[Row]  # the sampled rows of data
    title: str | None
    units: int | None = None  # the line of a row of them, below the header


def is_blank(row: Sequence[Any]) -> bool:
    return not any(map(cells.text, row))


def is_comment(row: Sequence[Any]) -> bool:
    return bool(row) and cells.text(row[0]).startswith("#") and cells.is_word(row[0])


def find_layout(
    sample: list[Row], header: bool | None, where: str, missing: Collection[str] = ()
) -> Layout:
    """Lay out a table from its first rows that are not blank. Ambiguity is an error."""
    if not sample:
        raise InputError(f"There is no table in {where}: it is empty. Check the file.")
    widest = max(len(row) for _, row in sample)
    sample = sample[: max(30, _SAMPLE_CELLS // widest)]
    if missing:  # declared texts must not pass for names
        sample = sample[:1] + [
            (line, ["NA" if cells.text(c).casefold() in missing else c for c in row])
            for line, row in sample[1:]
        ]
    numbered = [row for _, row in sample if any(map(cells.is_number, row))]
    if len(plain := [row for row in numbered if not is_comment(row)]) or len(numbered) < 3:
        numbered = plain  # otherwise # begins every row's label
    if not numbered:
        raise InputError(
            f"There are no rows of numbers in the first {len(sample)} line(s) of {where}. Check "
            "that it is a table; pass delimiter= (--delimiter) if its fields are separated in an "
            "unusual way, or skip= (--skip) if a long text comes first."
        )
    typical = numbered[len(numbered) // 2 :]  # a title may have numbers too, but comes first
    width = Counter(map(len, typical)).most_common(1)[0][0]
    if width > 2 * limits.MOST_VARIABLES:
        typical = typical[:5]
    typical = [row for row in typical if len(row) == width]
    numeric = [j for j in range(width) if _mostly_numbers([row[j] for row in typical])]
    filled = max(map(_filled, typical))

    top = next((i for i, (_, row) in enumerate(sample) if not _is_title(row, filled, width)), 0)
    units = None
    # A title with as many commas as the table gives itself away by the blank line below it.
    while top + 1 < len(sample) and header is not False:
        (line, first), (next_line, second) = sample[top : top + 2]
        if _is_names(first, numeric) and _is_units(second, numeric, sample[top + 2 :]):
            units, sample = next_line, [*sample[: top + 1], *sample[top + 2 :]]
            break
        if not (_is_names(first, numeric) and _is_names(second, numeric)):
            break
        if next_line == line + 1 and not is_comment(first) and _filled(first) == _filled(second):
            raise InputError(
                f"Lines {line} and {next_line} of {where} both look like headers. If the first is "
                f"a title, pass skip={line} (--skip); if the second holds units, delete it. If its "
                f"{cells.text(second[numeric[0]])!r} stands for a missing value, declare that with "
                "missing_values= (--missing-values)."
            )
        if next_line == line + 1 and not is_comment(first) and _filled(first) == filled:
            if is_comment(second):
                break
            word = next(cells.text(second[j]) for j in numeric if cells.is_word(second[j]))
            raise InputError(
                f"Line {next_line} of {where} holds text such as {word!r} where the rows below it "
                "have numbers. If it is a row of units or a second header, delete it. If the text "
                "stands for a missing value, declare it with missing_values= (--missing-values)."
            )
        top += 1

    if header is None:
        header = _has_header(sample[top:], numeric, where)
        if not header:
            _check_titles(sample[:top], width, where)
    body = sample[top + header :]
    title = cells.text(" ".join(map(cells.text, sample[0][1]))) if top else None
    used = [j for j in range(width) if any(j < len(row) and cells.text(row[j]) for _, row in body)]
    if not header:
        spanned = range(used[0], used[-1] + 1)
        return Layout({j: i for i, j in enumerate(spanned)}, width, None, body, title)
    written = [cells.text(cell) for cell in sample[top][1]]
    names = _names(written, width, body, sample[top][0], where)
    kept: dict[int, Hashable] = {j: name for j, name in enumerate(names) if name}
    kept = dict(sorted((dict.fromkeys(used, "") | kept).items()))
    return Layout(kept, max(width, max(kept) + 1), written, body, title, units)


def without_comment_mark(
    layout: Layout, asked: Sequence[Hashable], notices: list[str], where: str
) -> Layout:
    """numpy.savetxt writes `# ` before a header, but `# cells` is a name: the number of cells."""
    first = layout.names.get(0)
    if not isinstance(first, str) or not first.startswith("# ") or first in asked:
        return layout
    is_numpy = any(
        _SAVETXT.fullmatch(cells.text(cell)) for _, row in layout.body[:1] for cell in row
    )
    if not is_numpy and first[2:] not in asked:
        others = [str(name) for name in list(layout.names.values())[1:]]
        if _COUNT.match(first) or first[2:] in others or any(n.startswith("#") for n in others):
            return layout
        notices.append(
            f"Took the # that opens the header of {where} for a comment mark, and named the column "
            f"{first[2:]!r}. To keep the #, name the column with it in columns= (--columns)."
        )
    return replace(layout, names=layout.names | {0: first[2:]})


def _filled(row: Sequence[Any]) -> int:
    return sum(bool(cells.text(cell)) for cell in row)


def _mostly_numbers(column: list[Any]) -> bool:
    return sum(map(cells.is_number, column)) > sum(map(cells.is_word, column))


def _is_title(row: Sequence[Any], filled: int, width: int) -> bool:
    if is_comment(row) and len(row) not in (width, width + 1):
        return True
    words = [cell for cell in row if cells.is_word(cell)]
    return bool(words) and (_filled(row) <= filled / 2 or len(row) < width - 1 <= filled)


def _is_names(row: Sequence[Any], numeric: list[int]) -> bool:
    """Whether most of what stands above the numeric columns is words."""
    return 2 * sum(cells.is_word(row[j]) for j in numeric if j < len(row)) > len(numeric)


def _is_units(row: Sequence[Any], numeric: list[int], below: list[Row]) -> bool:
    """Single letters may be names as well, so some cell must be a unit beyond doubt."""
    above = [cells.text(row[j]) for j in numeric if j < len(row)]
    words = [cell for cell in above if cells.is_word(cell)]
    if not words or not below or any(map(cells.is_number, above)) or is_comment(row):
        return False
    known = [word for word in words if _UNIT.fullmatch(word)]
    letters = [word for word in words if len(word) == 1 and word not in known]
    return bool(known) and len(known) + len(letters) > 0.75 * len(words)


def _has_header(rows: list[Row], numeric: list[int], where: str) -> bool:
    (line, first), rest = rows[0], [row for _, row in rows[1:]]
    above = {j: cells.text(first[j]) for j in numeric if j < len(first)}
    words = [name for name in above.values() if cells.is_word(name)]
    numbers = {j: name for j, name in above.items() if cells.is_number(name)}
    whole = all(name.isdigit() for name in numbers.values())
    below = [cells.text(row[j]) for row in rest[:20] for j in numbers if j < len(row)]
    fractional = sum(not cell.lstrip("-").isdigit() for cell in below) > 0.8 * len(below)
    if words and (not numbers or (whole and fractional) or _is_names(first, numeric)):
        return True
    if words:
        raise InputError(
            f"Line {line} of {where} mixes numbers with text such as {words[0]!r}, so it may be a "
            f"header or a faulty row. {_SAY_WHICH}"
        )
    if not numbers:
        return bool(above) and len(set(above.values())) == len(above)  # names such as NA
    counts = len(numbers) > 1 and list(numbers.values()) == list(map(str, range(len(numbers))))
    if counts and fractional:
        return True  # as pandas writes the columns of an array
    distinct = len(set(numbers.values())) == len(numbers) > 1
    if counts or (whole and distinct and fractional):
        raise InputError(
            f"Line {line} of {where} holds only whole numbers, which may be column names or the "
            f"first row of data. {_SAY_WHICH}"
        )
    return False


def _check_titles(titles: list[Row], width: int, where: str) -> None:
    """Above a table with no header, a line of several cells may be a header or a row gone wrong."""
    for line, row in titles:
        if _filled(row) > 1 and not is_comment(row):
            raise InputError(
                f"Line {line} of {where} has {_filled(row)} values, but the rows below it have "
                f"{width}. If it is a title, pass skip={titles[-1][0]} (--skip). If commas both "
                "separate fields and mark decimals, save the file with semicolons or quotes."
            )


def _names(written: list[str], width: int, body: list[Row], line: int, where: str) -> list[str]:
    names = list(written)
    if names[0] == "#" and len(names) > width:
        del names[0]
    rows = [row for _, row in body if len(row) == width]
    if len(names) == width - 1 and any(cells.text(row[-1]) for row in rows):
        # R writes no name for its row names. They are unique, and words or whole numbers.
        first = [cells.text(row[0]) for row in rows]
        if len(set(first)) == len(first) and all(c.isdigit() or cells.is_word(c) for c in first):
            return ["", *names]
    if any(names[width:]) or any(cells.text(c) for row in rows for c in row[len(names) :]):
        raise InputError(
            f"The header on line {line} of {where} has {_filled(names)} names, but the rows have "
            f"{width} fields. Give each column one name. If commas both separate fields and mark "
            "decimals, save the file with semicolons or quotes."
        )
    return names
