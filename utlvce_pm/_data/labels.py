"""What the labels of the rows show: conditions, identifiers, or one condition spelt two ways."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence

from utlvce_pm._data.options import Options
from utlvce_pm._errors import InputError, listing

_CONTROL = re.compile(
    r"\b(control|ctrl|ctl|wt|wild ?type|baseline|untreated|unstimulated|unperturbed|vehicle|dmso"
    r"|mock|placebo|normal|reference|observational|ntc?|non ?targeting|scrambled?|neg(ative)?)\b"
)
_TREATMENT = re.compile(
    r"\b(k[od]|oe|sg|sh|si|knock ?(out|down)|env(ironment)?|cond(ition)?|treat(ment)?|drug|dose"
    r"|compound|pert(urbation)?|guide|gene|target|stim(ulus)?|intervention|mutant|strain|fault)s?\b"
)
_UNIT = (
    r"id|uu?id|index|idx|row|obs(ervation)?|record|barcode|cell|event|sample|specimen|subject"
    r"|patient|participant|person|user|animal|mouse|well|gsm|[sed]rr|time(stamp)?|date"
)
_UNIT_COLUMN = re.compile(rf"({_UNIT})( ?(id|name|number|no))?|.+ id")
_UNIT_LABEL = re.compile(rf"({_UNIT})( ?id)?[ _.#-]*\d.*", re.IGNORECASE)
_MACHINE_MADE = re.compile(  # a cell's barcode, a hash, a date, a time
    r".*[ACGT]{12,}([-_]\w+)*|[\da-f-]{16,}|\d{1,4}[-/.]\d\d?[-/.]\d{2,4}([ T].*)?|\d\d?:\d\d.*"
)
_MARKUP = re.compile(r"</?[a-z]+>|&nbsp;|\x1b\[[\d;]*m|\*\*|`")
_MOST_FRACTIONS = 10  # more doses than this, some of one row, are a measurement
_MOST_CONDITIONS_A_VARIABLE = 10


def check_labels(
    sizes: Mapping[Hashable, int], variables: Sequence[Hashable], options: Options
) -> None:
    """Refuse an environment column whose many lone values do not read as conditions."""
    lone = [name for name, size in sizes.items() if size == 1]
    if not options.labels or not lone:
        return
    parts = [name if isinstance(name, tuple) else (name,) for name in sizes]
    fractions = {part for name in parts for part in name if _is_fraction(part)}
    measured = len(fractions) > max(_MOST_FRACTIONS, len(sizes) / 2)
    scattered = len(lone) > max(3, len(sizes) / 5)
    if measured or (scattered and _are_identifiers(lone, sizes, variables, options)):
        raise InputError(
            f"The environment column {options.environment!r} has {len(sizes):,} different values "
            f"in {sum(sizes.values()):,} rows, such as {listing(lone[:2])}, so it looks like a "
            "measurement or an identifier. Name the column that says under which condition a row "
            "was recorded, or bin this one. If each row is a condition of its own, label it with "
            "what was done, as in 'ko_STAT1' or 'drug_7'."
        )


def is_control(name: Hashable) -> bool:
    return bool(_CONTROL.search(_words(name)))


def about_lone_rows(names: Sequence[Hashable], sizes: Sequence[int]) -> Iterator[str]:
    if lone := [name for name, size in zip(names, sizes, strict=True) if size == 1]:
        some = "Environment" if len(lone) == 1 else "Each of the environments"
        which = "Every environment" if len(lone) == len(names) else f"{some} {listing(lone, 4)}"
        yield (
            f"{which} has one row. One row can show a shift of the mean, but no change of "
            "variance or gain and no cut, and a failed measurement in it passes for a shift."
        )


def about_spellings(names: Sequence[Hashable], sizes: Sequence[int]) -> Iterator[str]:
    spellings = defaultdict(list)
    for name in names:
        spellings[_spelling(name)].append(name)
    # Genes differ by one letter too, so a slip is looked for only in a stray copy of the control.
    usual = _spelling(names[max(range(len(names)), key=sizes.__getitem__)])
    if _CONTROL.fullmatch(usual):
        strays = {_spelling(n) for n, size in zip(names, sizes, strict=True) if size <= 2} - {usual}
        for slip in difflib.get_close_matches(usual, strays, cutoff=0.8):
            if slip.isalpha():
                spellings[usual] += spellings.pop(slip)
    if alike := [name for group in spellings.values() if len(group) > 1 for name in group]:
        yield (
            f"Environments {listing(alike)} differ only in how they are written, and are kept "
            "apart. If they are the same condition, spell them alike."
        )


def _are_identifiers(
    lone: list[Hashable],
    sizes: Mapping[Hashable, int],
    variables: Sequence[Hashable],
    options: Options,
) -> bool:
    if all(isinstance(name, int | float) for name in sizes):
        # Numbered conditions have one replicated control; a rounded measurement has many ties.
        return not (len(lone) == len(sizes) - 1 and max(sizes.values()) > 2)
    texts = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in lone]
    known = {name.casefold() for name in variables if isinstance(name, str)}
    described = sum(
        bool(_TREATMENT.search(_words(text)) or known & set(re.split(r"[\s_+,;|/:]", text.lower())))
        for text in texts
    )
    coded = sum(bool(_UNIT_LABEL.fullmatch(t) or _MACHINE_MADE.fullmatch(t)) for t in texts)
    if 2 * described >= len(lone) or 2 * coded > len(lone):
        return 2 * described < len(lone)
    if options.changes or any(n > 1 and is_control(s) for s, n in sizes.items()):
        return False
    columns = [_words(label) for label in options.labels]
    stems = Counter(re.sub(r"\d+", "", text) for text in texts)
    numbered = max(stems.values()) > 0.8 * len(lone)
    crowded = len(lone) > _MOST_CONDITIONS_A_VARIABLE * len(variables)
    if all(map(_TREATMENT.search, columns)):
        return numbered and crowded
    return any(map(_UNIT_COLUMN.fullmatch, columns)) or numbered or crowded


def _is_fraction(name: Hashable) -> bool:
    if isinstance(name, str):  # a file's 0.50 stays text
        return bool(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", name))
    return isinstance(name, float) and not name.is_integer()


def _words(name: Hashable) -> str:
    """`sgSTAT1_rep2` is `sg stat rep`."""
    return " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))).lower()


def _spelling(name: Hashable) -> str:
    """Without case, stray marks and the choice of separator. Signs stay: CD4+ is not CD4-."""
    if isinstance(name, tuple):
        return "\n".join(map(_spelling, name))
    text = _MARKUP.sub("", unicodedata.normalize("NFKC", str(name)).casefold())
    text = text.lstrip(" \t'\"_").rstrip(" \t'\"_.,;:!?")
    text = re.sub(r"(?<=\d)\.0+$", "", text)
    return re.sub(r"(?<=[^\W\d_])[ _]+(?=\w)|(?<=[^\W\d_])[-.](?=[^\W\d_])", "", text)
