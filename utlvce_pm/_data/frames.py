"""Feed one DataFrame to a collector: choose its columns, make them numbers, group its rows."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from utlvce_pm._data import limits, summary_rows
from utlvce_pm._data.collector import Collector
from utlvce_pm._data.design.columns import described
from utlvce_pm._data.names import check_distinct, find_columns, plain
from utlvce_pm._data.options import Options
from utlvce_pm._data.refusals import CurableError
from utlvce_pm._errors import InputError

MOST_NAME_COLUMNS = 3  # that are searched for the names of summary rows
_SAVED_INDEX = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|__null_dask_index__")
_FEATURES = re.compile(
    r"(gene|protein|probe|feature|transcript|metabolite|symbol|id_ref)s?[ _.]?(id|name|symbol)?s?",
    re.IGNORECASE,
)
_NUMBERS = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}
_DATES = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}


def add_frame(collector: Collector, frame: pd.DataFrame, name: Hashable, where: str) -> None:
    """Add a table: to environment `name`, unless the options name an environment column."""
    frame = with_label_columns(frame, collector.options)
    labels, chosen = choose_columns(collector, frame, where)
    add_columns(collector, frame, labels, chosen, name, where)


def add_columns(
    collector: Collector,
    frame: pd.DataFrame,
    labels: list[int],
    chosen: list[int],
    name: Hashable,
    where: str,
) -> None:
    """Add a table whose columns have been chosen."""
    frame = _without_summaries(collector, frame, labels, chosen, where)
    count = len(collector.options.labels)
    labels, others = labels[:count], described([frame.iloc[:, j] for j in labels[count:]])
    rows = as_numbers(frame, chosen, collector.options, where)
    environments = row_environments([frame.iloc[:, j] for j in labels]) if labels else name
    add_rows(collector, rows, environments, frame.index, where, others)


def with_label_columns(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Move the labels, covariates and times that are levels of the index into the columns."""
    labels = dict.fromkeys([*options.labels, *options.describing])
    levels = [name for name in labels if name not in frame.columns and name in frame.index.names]
    return frame.reset_index(level=levels) if levels else frame


def choose_columns(
    collector: Collector, head: pd.DataFrame, where: str, *, counter_is_index: bool = False
) -> tuple[list[int], list[int]]:
    """The positions of the label columns and of the variables, given a table's first rows.

    The label columns name the environment, and then hold the covariates and the times.
    """
    options = collector.options
    names = [plain(name) for name in head.columns.tolist()]
    labels = [_find_environment(label, names, head, where) for label in options.labels]
    labels += find_describing(collector, names, f"the columns of {where}")
    first = 0
    while options.columns is None and first < len(names) and first not in labels:
        if not _is_index(head, first, counter_is_index):
            break
        shown = "the unnamed first column" if names[first] == "" else f"column {names[first]!r}"
        collector.notices.append(
            f"Left out {shown}, which looks like a saved row index. If it is a variable, "
            "name it in columns= (--columns)."
        )
        first += 1
    return labels, choose_variables(collector, names, where, len(head), labels, first)


def find_describing(collector: Collector, names: Sequence[Hashable], where: str) -> list[int]:
    """The positions of the covariates and the times."""
    try:
        return [find_columns([name], names, where)[0] for name in collector.options.describing]
    except InputError as error:
        origin = "The fit was made with" if collector.plan.is_new else "Check"
        need = ", so new rows need those columns too" * collector.plan.is_new
        raise InputError(f"{error} {origin} covariates= or serial={need}.") from None


def choose_variables(
    collector: Collector,
    names: Sequence[Hashable],
    where: str,
    rows: int,
    labels: Sequence[int] = (),
    first: int = 0,
) -> list[int]:
    """The positions of the variables among a table's names, in the collector's order."""
    wanted = collector.options.columns
    if wanted is None:
        limits.check_variable_count(len(names) - len(labels) - first, rows)
        chosen = list(range(first, len(names)))
    else:
        if collector.options.missing == "model":  # another table may have the rest
            present = {str(name).casefold() for name in names}
            wanted = tuple(name for name in wanted if str(name).casefold() in present) or wanted
        chosen = find_columns(wanted, names, f"the columns of {where}")
    used = {str(names[j]) for j in [*chosen, *labels]}
    check_distinct([name for name in names if str(name) in used], "column", where)
    chosen = [j for j in chosen if j not in labels and str(names[j]) not in collector.plan.ignored]
    return [chosen[i] for i in collector.align([names[j] for j in chosen], where, rows)]


def row_environments(columns: Sequence[pd.Series]) -> pd.Series:
    """Each row's label. Several columns give tuples, with "" for a blank."""
    if len(columns) == 1:
        return columns[0]
    factors = [_factorize(column, plain(column.name)) for column in columns]
    joint = np.zeros(len(columns[0]), dtype=np.int64)
    for codes, names in factors:
        joint = pd.factorize(joint * (len(names) + 1) + codes + 1)[0]
    firsts = np.unique(joint, return_index=True)[1]
    tuples = np.empty(len(firsts), dtype=object)
    for k, row in enumerate(firsts):
        parts = tuple(names[codes[row]] if codes[row] >= 0 else "" for codes, names in factors)
        tuples[k] = parts if any(part != "" for part in parts) else None
    return pd.Series(tuples[joint], dtype=object)


def add_rows(
    collector: Collector,
    rows: np.ndarray,
    labels: pd.Series | Hashable,
    index: Any,
    where: str,
    others: np.ndarray | None = None,
) -> None:
    """Add rows to the one environment named, or each to the environment of its label."""
    if not isinstance(labels, pd.Series):
        collector.add(labels, rows, index, others)
        return
    codes, names = _factorize(labels, collector.options.environment)
    collector.expect(names)
    counts = np.bincount(codes + 1, minlength=len(names) + 1)
    limits.check_storage(counts[1:], rows.shape[1])
    if counts[0]:
        collector.drop_unlabelled(int(counts[0]), where)
    order = np.argsort(codes.astype(np.int16), kind="stable")  # 16 bits get a radix sort
    groups = np.split(order, np.cumsum(counts)[:-1])[1:]
    for name, group in zip(names, groups, strict=True):
        collector.add(name, rows[group], index[group], None if others is None else others[group])


def _factorize(labels: pd.Series, column: object) -> tuple[np.ndarray, list[Hashable]]:
    try:
        codes, distinct = pd.factorize(labels)
    except TypeError as error:
        raise InputError(
            f"The environment column {column!r} holds lists or the like. Use text or numbers."
        ) from error
    limits.check_environment_count(len(distinct), column)
    return codes, [plain(name) for name in distinct.tolist()]


def _without_summaries(
    collector: Collector, frame: pd.DataFrame, labels: list[int], chosen: list[int], where: str
) -> pd.DataFrame:
    def label_of(i: int) -> Hashable:
        return tuple(str(frame.iat[i, j]) for j in labels[: len(collector.options.labels)])

    used = {*labels, *chosen}
    spare = [j for j, kind in enumerate(frame.dtypes) if j not in used and kind.kind in "OU"]
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    for names in [*levels, *(frame.iloc[:, j] for j in spare[:MOST_NAME_COLUMNS])]:
        if names.dtype.kind not in "OU":
            continue
        try:
            texts = np.asarray(names.astype(str).fillna(""), dtype=object)
            mask = summary_rows.summary_rows(texts, label_of)
        except UnicodeError:  # undecodable bytes, in a column that is not used
            continue
        if mask.any():
            collector.notices.append(summary_rows.skipped(texts[mask], where))
            return frame[~mask]
    return frame


def not_numeric(
    name: Hashable, where: str, content: str, options: Options, transposed: bool = False
) -> InputError:
    """The error for a column of text, dates or categories among the variables."""
    instead = ""
    if options.labels:
        instead = f" in place of {options.environment!r}, or {[*options.labels, name]!r} for both"
    remedy = (
        f"If it labels the environments, pass environment={name!r} (--environment){instead}. "
        f"To adjust for it, pass covariates=[{name!r}] (--covariates); if it holds times, "
        f"serial={name!r} (--serial). "
        "Otherwise leave it out with columns= (--columns), or turn it into numbers."
    )
    if transposed:
        remedy = limits.TRANSPOSED
    elif _FEATURES.fullmatch(str(name)):
        remedy += f" If it names the variables: {limits.TRANSPOSED}"
    message = f"Column {name!r} of {where} holds {content}, not numbers. {remedy}"
    return InputError(message) if limits.TRANSPOSED in remedy else CurableError(message, [name])


def _find_environment(
    environment: Hashable, names: Sequence[Hashable], head: pd.DataFrame, where: str
) -> int:
    try:
        return find_columns([environment], names, f"the columns of {where}")[0]
    except InputError as error:
        row_names = [*head.index[:3000], *(head.iloc[:3000, 0] if names else ())]
        transposed = any(isinstance(name, str) and name == environment for name in row_names)
        detail = f"A row has that name. {limits.TRANSPOSED}" if transposed else str(error)
        if not transposed and names and _names_variables(names[0], head.iloc[:, 0]):
            detail += f" If its first column names the variables: {limits.TRANSPOSED}"
        raise InputError(f"The environment column {environment!r} is missing. {detail}") from None


def _names_variables(name: Hashable, cells: pd.Series) -> bool:
    is_text = pd.to_numeric(cells.astype(str), errors="coerce").isna().all()
    return bool(_FEATURES.fullmatch(str(name)) or (_SAVED_INDEX.fullmatch(str(name)) and is_text))


def _is_index(head: pd.DataFrame, position: int, counter_is_index: bool) -> bool:
    name = head.columns[position]
    if isinstance(name, str) and _SAVED_INDEX.fullmatch(name):
        return True
    named = isinstance(name, str) and name in ("index", "level_0")
    if not (counter_is_index or named) or len(head) < 5:
        return False
    values = pd.to_numeric(head.iloc[:, position], errors="coerce").astype(float).to_numpy()
    steps = np.diff(values)
    if named and (steps > 0).all() and (values % 1 == 0).all():
        return True
    # Tables that were stacked before saving start counting anew.
    restarts = (steps < 0) & (values[1:] == values[0])
    return bool(((steps == 1) | restarts).all() and restarts.mean() < 0.1)


def as_numbers(frame: pd.DataFrame, chosen: list[int], options: Options, where: str) -> np.ndarray:
    dtypes = frame.dtypes.tolist()
    if all(isinstance(dtypes[j], np.dtype) and dtypes[j].kind in "fiub" for j in chosen):
        everything = chosen == list(range(len(dtypes)))
        return (frame if everything else frame.take(chosen, axis=1)).to_numpy(dtype=float)
    rows = np.empty((len(frame), len(chosen)), order="F")
    for i, j in enumerate(chosen):
        column = _without_words(frame.iloc[:, j], options.missing_words(plain(frame.columns[j])))
        kind = pd.api.types.infer_dtype(column, skipna=True)
        present = column.notna().to_numpy()
        if kind not in _NUMBERS and present.any():
            transposed = j == 0 and len(frame) < len(chosen) and kind == "string"
            content = _describe(column[present], kind)
            raise _stray_text(column[present], where) or not_numeric(
                plain(column.name), where, content, options, transposed and column.is_unique
            )
        rows[:, i] = np.nan
        rows[present, i] = column[present].to_numpy(dtype=float)
    return rows


def _without_words(column: pd.Series, words: set[str]) -> pd.Series:
    """With declared texts missing. The rest of such a column is digits stored as text."""
    if not words or column.dtype.kind not in "OU":
        return column
    texts = column.astype(str).str.split().str.join(" ").str.casefold()
    column = column.astype(object).mask(texts.isin(words))
    numbers = pd.to_numeric(column, errors="coerce")
    return numbers if numbers.count() == column.count() else column


def _stray_text(values: pd.Series, where: str) -> InputError | None:
    """The error for a column of numbers among which a few cells are text."""
    texts = values.astype(str)
    is_odd = pd.to_numeric(texts, errors="coerce").isna().to_numpy()
    if not 0 < is_odd.mean() <= 0.5 or texts.str.fullmatch(r"[\d., -]+")[is_odd].any():
        return None
    word, row = texts[is_odd].iloc[0][:40], plain(texts.index[is_odd][0])
    remedy = f"If it stands for a missing value, {missing_word_remedy(word)}"
    if is_odd[0] and is_odd.sum() == 1:
        remedy = f"If that row holds units, drop it and convert with pandas.to_numeric. {remedy}"
    return InputError(
        f"Column {plain(values.name)!r} of {where} holds text such as {word!r}, in row {row!r}. "
        f"{remedy}."
    )


def missing_word_remedy(word: str) -> str:
    return (
        f"pass missing_values=[{word!r}] (--missing-values {word!r}) with missing='model' or "
        "drop_missing=True (--missing model, --drop-missing)"
    )


def _describe(values: pd.Series, kind: str) -> str:
    if kind in _DATES:
        return "dates or times"
    if kind == "categorical":
        return "categories"
    if kind == "complex":
        return "complex values"
    texts = values.astype(str)
    odd = texts[pd.to_numeric(texts, errors="coerce").isna()]
    if odd.empty:
        return f"digits stored as text (such as {texts.iloc[0][:40]!r}; see pandas.to_numeric)"
    return f"text such as {odd.iloc[0][:40]!r}"
