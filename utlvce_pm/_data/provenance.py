"""Read the record of what was done to the input.

The record is a dict of lists, text and numbers, so that results can save it and treat new rows
alike. Only what departs from plain, complete data has a key:

    logged          [variable, offset] for each log(x + offset)
    arcsinh         [variable, cofactor] for each arcsinh(x / cofactor)
    outliers        [environment, count, row labels] for the rows set aside
    keep_outliers   True if none were looked for
    columns         True if the variables were chosen from a wider table
    layer           the layer of an AnnData
    changes         True if the values are changes, so that 0 is untouched
    missing         "drop" or "model"
    missing_values  [variable or None, code] for each declared code
    dropped         the number of incomplete rows left out
    modelled        [missing cells, all cells]
    unmeasured      [environment, variables] where a variable has no value at all
    compensate      whether FCS files were to be compensated, if any was read
    format          the options that said how the files were written, such as decimal
    pooled          the control groups that were merged, under the name of the first
    covariates      the `terms` that were adjusted for, and [variable, slopes] as `slopes`
    serial          the column of `times` or True, the filter, and [variable, memory, share]
    ranks           [variable, scale] as `scales`, and the `covariance` that filled in any ties
    set_aside       [column, reason, detail], as `spare` describes
    moved           [environment, column, shift, spread] for those that new rows move after all
    runs            [variable, rows] where chance alone can make so many readings equal
    resting         [variable, the noise that it was given] for each that is usually flat
    means           False if the data came without means
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd

from utlvce_pm._data.options import Options
from utlvce_pm._errors import listing

Record = Mapping[str, Any]
DESIGN = ("covariates", "serial", "ranks")
_RANKS = (
    "Only the order of each variable's values was used. Weights, shifts and effects are in normal "
    "scores: standard deviations, within an environment, of a Gaussian quantity that rises with "
    "the reading. For a binary or ordinal variable that is the quantity behind its levels."
)


def stored(name: Any) -> Any:
    """A name as JSON keeps it."""
    return [stored(part) for part in name] if isinstance(name, tuple) else name


def restored(name: Any) -> Hashable:
    return tuple(map(restored, name)) if isinstance(name, list) else name


def transforms(record: Record) -> dict[Hashable, str]:
    formulas = {
        restored(name): f"log(x + {offset:g})" if offset else "log(x)"
        for name, offset in record.get("logged", ())
    }
    return formulas | {restored(n): f"arcsinh(x / {c:g})" for n, c in record.get("arcsinh", ())}


def design(record: Record) -> dict[str, Any]:
    return {key: record[key] for key in DESIGN if key in record}


def covariates(record: Record) -> dict[Hashable, str]:
    terms = record.get("covariates", {}).get("terms", ())
    return {restored(t["name"]): "categorical" if "levels" in t else "numeric" for t in terms}


def serial(record: Record) -> Hashable:
    return restored(record.get("serial", {}).get("times", False))


def set_aside(record: Record) -> frozenset[str]:
    return frozenset(str(restored(name)) for name, *_ in record.get("set_aside", ()))


def outlier_table(record: Record) -> pd.DataFrame:
    pairs = [
        (restored(name), restored(row))
        for name, _, rows in record.get("outliers", ())
        for row in rows
    ]
    return pd.DataFrame(pairs, columns=["environment", "row"])


def options_for_new_rows(record: Record, labels: tuple[Hashable, ...]) -> Options:
    """The options that treat further rows alike, apart from columns and transforms."""
    codes = record.get("missing_values", ())
    return Options(
        labels,
        missing=record.get("missing", "refuse"),
        missing_values=tuple((restored(name), code) for name, code in codes),
        outliers="keep" if record.get("keep_outliers") else "drop",
        layer=record.get("layer"),
        changes=record.get("changes", False),
        covariates=tuple(covariates(record)),
        serial=serial(record),
        ranks="ranks" in record,
        compensate=record.get("compensate", True),
    )


def facts(record: Record) -> Iterator[tuple[str, str]]:
    """What a reader of the result must know. Rows and columns left out are warnings instead."""
    if "layer" in record:
        yield "Layer", f"The values are those of layer {record['layer']!r}."
    if "changes" in record:
        yield "Changes", "The values are changes, so 0 is untouched."
    if pooled := [restored(name) for name in record.get("pooled", ())]:
        yield "Baseline", f"Pooled {listing(pooled)}, under the name of the first."
    if formulas := transforms(record):
        yield "Transformed", _transformed(formulas, "logged" in record)
    if "ranks" in record:
        yield "Ranks", _RANKS
    if kinds := covariates(record):
        named = ", ".join(f"{name!r} ({kind})" for name, kind in kinds.items())
        yield "Covariates", f"Adjusted for {named}. Means are those at their average."
    if "serial" in record:
        yield (
            "Time order",
            (
                f"Allowed for a correlation of {record['serial']['phi']:.2f} between successive "
                "rows, and for each variable's own autocorrelation. Weights and shifts keep their "
                "units. Variances are long-run ones, and sizes are relative to those."
            ),
        )
    if resting := [restored(name) for name, _ in record.get("resting", ())]:
        yield (
            "Flat",
            f"{listing(resting)}: flat, or in step with another column, unless disturbed. That is "
            "not taken for a cut.",
        )
    if "modelled" in record:
        gaps, cells = record["modelled"]
        sentence = f"Modelled {gaps:,} missing value(s), {gaps / cells:.1%} of all."
        for name, variables in record.get("unmeasured", ())[:4]:
            absent = listing(map(restored, variables), 4)
            sentence += f" Environment {restored(name)!r} did not measure {absent}."
        yield "Missing", sentence


def outlier_sentence(record: Record) -> str:
    found = sorted(record["outliers"], key=lambda entry: -entry[1])
    places = [f"{listing(map(restored, rows), 3)} in {restored(n)!r}" for n, _, rows in found[:3]]
    if len(found) > 3:
        places.append(f"others in {len(found) - 3} more environment(s)")
    total = sum(count for _, count, _ in found)
    return f"Set aside {total:,} row(s) as gross outliers: {'; '.join(places)}."


def _transformed(formulas: Mapping[Hashable, str], logs: bool) -> str:
    groups: dict[str, list[Hashable]] = {}
    for name, formula in formulas.items():
        groups.setdefault(formula, []).append(name)
    parts = [f"{formula} of {listing(names)}" for formula, names in list(groups.items())[:4]]
    if len(groups) > 4:
        parts.append("the like of others")
    meaning = "Weights, shifts and effects are on that scale"
    if logs:
        meaning += (
            ": between two logged variables, a weight w means that 1% more of the cause gives "
            "about w% more of the effect"
        )
    return f"Took {'; '.join(parts)}. {meaning}."
