"""What a user may ask of the input, whatever its form, checked once."""

from __future__ import annotations

import difflib
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, TypedDict

import numpy as np

from utlvce_pm._data.names import check_distinct, plain
from utlvce_pm._errors import InputError

Labels = Hashable | list[Any] | None  # the column, or list of columns, that names the environments
Missing = Literal["refuse", "drop", "model"]
Code = float | str
Codes = Code | Iterable[Code] | Mapping[Any, Code | Iterable[Code]] | None


class InputOptions(TypedDict, total=False):
    """The keywords that every analysis hands on to `Environments`, which describes them."""

    columns: Iterable[Hashable] | None
    log: bool | Literal["auto"]
    arcsinh: float | None
    missing: Missing
    drop_missing: bool
    missing_values: Codes
    outliers: Literal["drop", "keep"]
    layer: str | None
    changes: bool
    covariates: Hashable | Iterable[Hashable] | None
    serial: bool | Hashable
    ranks: bool


@dataclass(frozen=True)
class Options:
    """`InputOptions` and the label columns, as plain values."""

    labels: tuple[Hashable, ...] = ()
    columns: tuple[Hashable, ...] | None = None
    log: bool | str = False
    arcsinh: float | None = None
    missing: str = "refuse"
    missing_values: tuple[tuple[Hashable | None, Code], ...] = ()  # None is every column
    outliers: str = "drop"
    layer: str | None = None
    changes: bool = False
    covariates: tuple[Hashable, ...] = ()
    serial: Hashable = False  # True, False or the column of times
    ranks: bool = False
    compensate: bool = True  # of FCS files; `read` sets it

    @property
    def environment(self) -> Labels:
        """The label columns as a user would write them."""
        if len(self.labels) > 1:
            return list(self.labels)
        return self.labels[0] if self.labels else None

    @property
    def describing(self) -> tuple[Hashable, ...]:
        """The columns of covariates, and then that of times."""
        return self.covariates if isinstance(self.serial, bool) else (*self.covariates, self.serial)

    @property
    def has_design(self) -> bool:
        return bool(self.covariates) or self.serial is not False or self.ranks

    def missing_words(self, column: Hashable | None = None) -> set[str]:
        """The texts, in lower case, that stand for a missing value in this column, or in any."""
        return {
            code.casefold()
            for name, code in self.missing_values
            if isinstance(code, str) and (None in (name, column) or str(name) == str(column))
        }

    @classmethod
    def checked(cls, environment: object, given: Mapping[str, Any]) -> Options:
        for name in given:
            if name not in InputOptions.__annotations__:
                close = difflib.get_close_matches(name, InputOptions.__annotations__, n=1)
                hint = f". Did you mean {close[0]!r}?" if close else ""
                raise TypeError(f"got an unexpected keyword argument {name!r}{hint}")
        log, arcsinh = _log(given.get("log", False)), _cofactor(given.get("arcsinh"))
        if log and arcsinh:
            raise InputError("Choose one transform: log= (--log) or arcsinh= (--arcsinh).")
        layer = given.get("layer")
        if not isinstance(layer, str | None):
            raise InputError(f"layer= (--layer) takes the name of a layer, not {layer!r}.")
        changes = _flag("changes", given.get("changes", False))
        if changes and log == "auto":
            raise InputError(
                "changes=True (--changes) says that 0 is untouched, which log='auto' would make "
                "true of some columns only. Pass log=True (--log) for ratios, and no log= for "
                "differences or log ratios."
            )
        ranks = _flag("ranks", given.get("ranks", False))
        if changes and ranks:
            raise InputError(
                "changes=True (--changes) says that 0 is untouched, and ranks=True (--ranks) keeps "
                "no zero. Pass only one of the two."
            )
        made = cls(
            _labels(environment),
            _columns(given.get("columns")),
            log,
            arcsinh,
            _missing(given.get("missing", "refuse"), given.get("drop_missing", False)),
            _codes(given.get("missing_values")),
            _choice("outliers", given.get("outliers", "drop"), ("drop", "keep")),
            layer,
            changes,
            _covariates(given.get("covariates")),
            _serial(given.get("serial", False)),
            ranks,
        )
        taken = {str(name).casefold() for name in made.labels}
        if both := [name for name in made.describing if str(name).casefold() in taken]:
            raise InputError(
                f"Column {both[0]!r} names the environments, so adjusting for it would remove the "
                "interventions. Leave it out of covariates= and serial=, or out of environment=."
            )
        return made


def _covariates(given: Any) -> tuple[Hashable, ...]:
    if given is None:
        return ()
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    is_table = hasattr(given, "iloc")
    names = [] if is_table else list(names)
    if is_table or not all(isinstance(n, Hashable) and not isinstance(n, bool) for n in names):
        raise InputError(
            "covariates= (--covariates) takes the names of columns, such as ['donor', 'age'], not "
            f"this {type(given).__name__}. Put the values in the table and name their columns."
        )
    return tuple(dict.fromkeys(map(plain, names)))


def _serial(given: Any) -> Hashable:
    if not isinstance(given, Hashable):
        raise InputError(
            "serial= (--serial) takes True for rows in time order, or the name of a column of "
            f"times, not this {type(given).__name__}."
        )
    return False if given is None else plain(given)


def _labels(environment: object) -> tuple[Hashable, ...]:
    if environment is None:
        return ()
    names = environment if isinstance(environment, list) else [environment]
    # A long or repetitive list is the rows' labels themselves.
    if not all(isinstance(n, Hashable) for n in names) or not 0 < len(names) == len(set(names)):
        raise InputError(
            "environment= takes the name of one column, or a list of different ones, not this "
            f"{type(environment).__name__}. Put the labels in a column of the table and name that "
            "column."
        )
    return tuple(map(plain, names))


def _columns(columns: Any) -> tuple[Hashable, ...] | None:
    if columns is None:
        return None
    if isinstance(columns, str | set | frozenset) or not isinstance(columns, Iterable):
        raise InputError(f"columns= takes a list of column names, not {columns!r}.")
    chosen = tuple(map(plain, columns))
    check_distinct(chosen, "column", "columns= (--columns)")
    return chosen


def _log(log: Any) -> bool | str:
    if isinstance(log, bool | np.bool_):
        return bool(log)
    if isinstance(log, str) and log == "auto":
        return log
    raise InputError(f"log= takes True or False, or 'auto' to choose by column, not {log!r}.")


def _cofactor(cofactor: Any) -> float | None:
    if cofactor is None:
        return None
    if cofactor is True or not isinstance(cofactor, Real) or not 0 <= float(cofactor) < math.inf:
        raise InputError(
            "arcsinh= (--arcsinh) takes the cofactor c of arcsinh(x / c), such as 150 for flow "
            f"or 5 for mass cytometry, or 0 for no transform; not {cofactor!r}."
        )
    return float(cofactor)


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}= takes True or False, not {value!r}.")
    return bool(value)


def _missing(missing: Any, drop_missing: Any) -> str:
    drop_missing = _flag("drop_missing", drop_missing)
    policy = _choice("missing", missing, ("refuse", "drop", "model"))
    if drop_missing and policy == "model":
        raise InputError(
            "missing='model' uses incomplete rows, and drop_missing=True (--drop-missing) leaves "
            "them out. Pass only one of the two."
        )
    return "drop" if drop_missing else policy


def _codes(given: Any) -> tuple[tuple[Hashable | None, Code], ...]:
    if given is None:
        return ()
    by_column = given if isinstance(given, Mapping) else {None: given}
    codes = []
    for column, values in by_column.items():
        several = isinstance(values, Iterable) and not isinstance(values, str)
        for value in values if several else [values]:
            if not isinstance(value, Real | str) or isinstance(value, bool):
                raise InputError(
                    "missing_values= (--missing-values) takes numbers or text, such as "
                    f"[-999, '<LOD'], or a dict of them by column; not {value!r}."
                )
            code: Code
            try:
                code = float(value)
            except ValueError:
                code = " ".join(str(value).split())
            if isinstance(code, str) or math.isfinite(code):
                codes.append((None if column is None else plain(column), code))
    return tuple(codes)


def _choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        shown = ", ".join(map(repr, choices[:-1]))
        raise InputError(f"{name}= (--{name}) takes {shown} or {choices[-1]!r}, not {value!r}.")
    return value
