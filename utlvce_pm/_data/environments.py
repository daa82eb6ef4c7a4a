"""The sufficient statistics that every analysis runs on, and the ways into them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import Any, NoReturn, Self, Unpack

import numpy as np
import pandas as pd

from utlvce_pm._data import (
    checks,
    diagnostics,
    labels,
    limits,
    provenance,
    report,
    runs,
    splitting,
)
from utlvce_pm._data.admission import Gather, admitted
from utlvce_pm._data.collector import Collector, Plan
from utlvce_pm._data.covariances import checked_statistics
from utlvce_pm._data.design.serial import kurtosis_of_renewals
from utlvce_pm._data.incomplete import Pool
from utlvce_pm._data.memory import collect, is_one_table
from utlvce_pm._data.names import alignment, check_distinct, positions
from utlvce_pm._data.options import InputOptions, Labels, Options
from utlvce_pm._data.pooling import pooled_alike
from utlvce_pm._data.resting import resting_alike, usually_flat, with_twins_apart
from utlvce_pm._data.roots import pooled_covariance, root_of
from utlvce_pm._data.scaling import scaled_alike
from utlvce_pm._data.table_checks import Table
from utlvce_pm._data.tally import Shape
from utlvce_pm._data.watch import about_departures, departures
from utlvce_pm._errors import DataWarning, InputError, listing, warn


class Environments:
    """Checked data, reduced to each environment's size, mean and covariance. Immutable.

    Parameters
    ----------
    data
        A pandas or Dask DataFrame or an AnnData, or a list or dict with one of these, or a 2-D
        array or sparse matrix, for each environment. The variables of arrays are named 0 to p-1.
    environment
        The column (of `.obs`, for an AnnData) that says which environment a row belongs to, or a
        list of such columns. Without it, each table is one environment.
    columns
        The variables to use, in this order. By default, every other column.
    log
        True takes the natural logarithm of every variable. `"auto"` takes it of the skewed
        columns alone, with an offset where there are zeros.
    arcsinh
        Take arcsinh(x / c) of every variable, with this cofactor c.
    missing
        What to do about a missing or infinite value: `"refuse"` the data, `"drop"` the row, or
        `"model"` the value from the rest of its row. `drop_missing=True` means `"drop"`.
    missing_values
        Numbers or text for a missing value, such as `[-999, "<LOD"]`, or a dict of them by column.
    outliers
        `"drop"`, the default, sets gross outliers aside and lists them. `"keep"` uses every row.
    layer
        The layer of an AnnData to use in place of `.X`.
    changes
        True if the values are changes, such as log ratios to a control, so that 0 is untouched.
    covariates
        Columns (of `.obs`, for an AnnData) to adjust every variable for, such as a donor or an age.
    serial
        True if each environment's rows are in time order, or the name of a column of times.
    ranks
        True to trust only the order of each variable's values. Effects are then in normal scores.

    Attributes
    ----------
    variables, names
        The names of the p variables and of the m environments.
    sizes, means, covariances
        Read-only arrays of shape (m,), (m, p) and (m, p, p). Each covariance is about its
        environment's own mean and is divided by its number of rows.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> Environments({"calm": rng.normal(size=(50, 3)), "storm": rng.normal(size=(80, 3))}).sizes
    array([50, 80])
    """

    variables: tuple[Hashable, ...]
    names: tuple[Hashable, ...]
    sizes: np.ndarray
    means: np.ndarray
    _observed: np.ndarray  # (m, p): what a row is worth to each mean; gaps, ties and memory
    _provenance: dict[str, Any]  # what was done to the input; `provenance` lists the keys
    _means_only: str | None  # a warning that applies to the paper's model alone
    _kurtosis: np.ndarray  # the excess kurtosis of each variable's own noise, at least 0
    _warnings: tuple[DataWarning, ...]  # for the analyses to give and record
    _notices: tuple[str, ...]  # what reading left out; already given as warnings
    _rows: tuple[np.ndarray, ...] | None  # kept while they are few, for `split`

    def __init__(
        self, data: Any, environment: Labels = None, **options: Unpack[InputOptions]
    ) -> None:
        asked = Options.checked(environment, options)
        if not isinstance(data, Environments):
            source = list(data) if isinstance(data, Iterator) else data  # it may be read again
            data = admitted(partial(collect, source), asked, Environments._from_collector)
        elif asked == Options(changes=True):
            data = data._with(_provenance=data._provenance | {"changes": True})
        elif asked != Options():
            raise InputError(
                "These data are already reduced to covariances. Pass environment= and options such "
                "as columns=, log= and missing= where they are first read: to ut.read or "
                "ut.Environments."
            )
        self.__setstate__(vars(data))

    # Either `covariances` or `_roots` is stored at first, and the other is made when asked for.
    @cached_property
    def covariances(self) -> np.ndarray:
        m, p = self.means.shape
        if m * p * p > limits.MOST_STORED_NUMBERS:
            raise InputError(
                f"The covariances of {m:,} environments of {p:,} variables would take "
                f"{m * p * p * 8e-9:.0f} GB. Choose fewer variables with columns= (--columns)."
            )
        stack = np.empty((m, p, p))
        for root, covariance in zip(self._roots, stack, strict=True):
            np.matmul(root.T, root, out=covariance)
        return _frozen(stack)

    @cached_property
    def _roots(self) -> tuple[np.ndarray, ...]:
        pairs = zip(self.covariances, self.sizes, strict=True)
        return tuple(_frozen(root_of(covariance, n - 1)) for covariance, n in pairs)

    def _root(self, e: int) -> np.ndarray:
        """A factor with `root.T @ root == covariances[e]`, and a row for each unit of its rank."""
        return self._roots[e]

    @cached_property
    @np.errstate(all="ignore")
    def _variances(self) -> np.ndarray:
        if "_roots" not in vars(self):
            return _frozen(self.covariances.diagonal(axis1=1, axis2=2).copy())
        return _frozen(np.array([np.einsum("ij,ij->j", root, root) for root in self._roots]))

    @property
    def _flat(self) -> np.ndarray:
        """(m, p): where all readings are equal."""
        return (self._variances == 0) & (self.sizes >= checks.FEWEST_TIES)[:, None]

    @property
    def _constant(self) -> np.ndarray:
        """(m, p): where an environment holds a variable constant, and chance would not."""
        return self._flat & (self.sizes[:, None] > runs.longest(self._provenance, self.variables))

    @property
    def outliers(self) -> pd.DataFrame:
        """The rows set aside: `environment`, and `row`, an index label or a line of the file."""
        return provenance.outlier_table(self._provenance)

    @property
    def transforms(self) -> dict[Hashable, str]:
        """The formula, such as `"log(x + 1)"`, of each variable that was transformed."""
        return provenance.transforms(self._provenance)

    @property
    def covariates(self) -> dict[Hashable, str]:
        """The columns that were adjusted for, each `"numeric"` or `"categorical"`."""
        return provenance.covariates(self._provenance)

    @property
    def serial(self) -> Hashable:
        """True or the column of times if the rows are time series, and otherwise False."""
        return provenance.serial(self._provenance)

    @property
    def ranks(self) -> bool:
        """Whether the values are normal scores."""
        return "ranks" in self._provenance

    def _input_facts(self) -> list[tuple[str, str]]:
        return list(provenance.facts(self._provenance))

    @classmethod
    def from_covariances(
        cls,
        covariances: Any,
        sizes: Any,
        *,
        variables: Iterable[Hashable] | None = None,
        names: Iterable[Hashable] | None = None,
        means: Any = None,
    ) -> Environments:
        """Environments from statistics computed elsewhere.

        Parameters
        ----------
        covariances
            A list or dict of square arrays or labelled DataFrames, one for each environment. They
            are used as given; divide by n, as `df.cov(ddof=0)` does, to match data read as rows.
        sizes
            The number of rows behind each: a list, a dict, or one number for all.
        variables, names
            Names for the variables and environments, where the input has no labels of its own.
        means
            Each environment's mean. Without them only changes in covariance can be used.
        """
        made = cls._from_statistics(
            *checked_statistics(covariances, sizes, variables, names, means)
        )
        checks.check_row_total(made.sizes, len(made.variables))
        checks.check_variances(made.variables, made.sizes, made.means, made._variances)
        checks.check_scale(
            made.variables, made.names, made.means, made._variances, made._variances == 0
        )
        made = made._examined(np.zeros(len(made.variables)), scaled_alike(made))
        return made._with(
            _provenance={"means": False} if means is None else {},
            _notices=warn(
                map(DataWarning, labels.about_lone_rows(made.names, made.sizes.tolist()))
            ),
        )

    def split(self, fractions: Iterable[float], *, seed: int = 0) -> tuple[Environments, ...]:
        """Split each environment's rows at random into parts, such as `(0.7, 0.3)`.

        Every part gets at least two rows of every environment, or one of a very small one. Where
        the rows are not at hand (covariances, or over five million values), the parts' statistics
        are drawn from the exact distribution that a split of Gaussian rows would give them. Time
        series are split into stretches.
        """
        shares = splitting.checked_fractions(fractions)
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.")
        pairs = zip(self.sizes, self.names, strict=True)
        sizes = np.array([splitting.part_sizes(int(n), shares, name) for n, name in pairs])
        rows, moments = [], []
        for e, counts in enumerate(sizes):
            if self._rows is None:
                rng = np.random.default_rng([seed, e])
                moments.append(splitting.split_moments(self.means[e], self._root(e), counts, rng))
            else:
                # Seeded by size, not position, so that the order of environments is immaterial.
                rng = np.random.default_rng([seed, self.sizes[e]])
                rows.append(
                    splitting.split_rows(self._rows[e], counts, rng, self.serial is not False)
                )
                moments.append([splitting.moments(part) for part in rows[-1]])
        return tuple(
            Environments._from_roots(
                self.variables,
                self.names,
                sizes[:, k],
                [parts[k][0] for parts in moments],
                [parts[k][1] for parts in moments],
                self._kurtosis,
            )._with(
                _rows=tuple(parts[k] for parts in rows) or None,
                _observed=self._observed,
                _provenance=self._provenance,
            )
            for k in range(len(shares))
        )

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        shown = [f"{name!r} ({n:,})" for name, n in zip(self.names[:8], self.sizes, strict=False)]
        more = f" and {len(self) - 8} more" if len(self) > 8 else ""
        return (
            f"Environments with {self.sizes.sum():,} rows\n"
            f"  variables ({len(self.variables)}): {listing(self.variables, 12)}\n"
            f"  environments ({len(self)}): {', '.join(shown)}{more}"
        )

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("Environments cannot be changed; make new ones.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("Environments cannot be changed; make new ones.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in (*state.values(), *state.get("_roots", ())):
            if isinstance(value, np.ndarray):
                _frozen(value)
        vars(self).update(state)

    def _with(self, **changes: Any) -> Self:
        made = object.__new__(type(self))
        stale = _SECOND_MOMENTS if _SECOND_MOMENTS & changes.keys() else ()
        made.__setstate__({k: v for k, v in vars(self).items() if k not in stale} | changes)
        return made

    @classmethod
    def _from_statistics(
        cls,
        variables: Iterable[Hashable],
        names: Iterable[Hashable],
        sizes: Any,
        means: Any,
        covariances: Any,
        kurtosis: Any = None,
    ) -> Environments:
        """Unchecked: for statistics that were checked before."""
        made = cls._from_roots(variables, names, sizes, means, (), kurtosis)
        return made._with(covariances=np.array(covariances, dtype=float, order="C"))

    @classmethod
    def _from_roots(
        cls,
        variables: Iterable[Hashable],
        names: Iterable[Hashable],
        sizes: Any,
        means: Any,
        roots: Iterable[Any],
        kurtosis: Any = None,
    ) -> Environments:
        """Unchecked, like `_from_statistics`. The roots are not copied."""
        variables, names = tuple(variables), tuple(names)
        p = len(variables)
        return object.__new__(cls)._with(
            variables=variables,
            names=names,
            sizes=np.array(sizes, dtype=np.int64),
            means=np.array(means, dtype=float, order="C"),
            _roots=tuple(np.ascontiguousarray(root, float).reshape(-1, p) for root in roots),
            _kurtosis=np.zeros(p) if kurtosis is None else np.array(kurtosis, float),
            _observed=np.ones((len(names), p)),
            _provenance={},
            _means_only=None,
            _warnings=(),
            _notices=(),
            _rows=None,
        )

    @classmethod
    def _from_collector(cls, collector: Collector, *, lenient: bool = False) -> Environments:
        """Check what was gathered. Leniency is for data that are only scored, never fitted."""
        variables, names = collector.variables, tuple(collector.sizes)
        checks.check_sizes(collector)
        check_distinct(names, "environment", "the data")
        if not lenient:
            labels.check_labels(collector.sizes, variables, collector.options)
            checks.check_row_total(np.array(list(collector.sizes.values())), len(variables))
        rows = collector.finish()
        parts = [collector.reduction.tallies[name] for name in names]
        sizes = np.array([part.size for part in parts])
        shape = reduce(Shape.__add__, (part.shape for part in parts))
        low, high, observed = np.array([(t.low, t.high, t.observed) for t in parts]).swapaxes(0, 1)
        # A few values left among gaps may be equal by chance.
        enough = observed >= np.minimum(sizes, checks.FEWEST_TIES)[:, None]
        tied = checks.is_constant(low, high) & enough | (sizes == 1)[:, None]
        for part, fixed in zip(parts, tied, strict=True):
            part.root[:, fixed] = 0
            np.copyto(part.mean, part.low, where=fixed & (part.low == part.high))
            np.divide(part.root, np.sqrt(part.size), out=part.root)
        means, roots = [part.mean for part in parts], [part.root for part in parts]
        of_series = collector.reduction.design.get("serial")
        kurtosis = kurtosis_of_renewals(shape.noise_kurtosis(), of_series)
        made = cls._from_roots(variables, names, sizes, means, roots, kurtosis)
        if lenient:
            checks.check_scale(variables, names, made.means, 1 + made._variances, tied)
        else:
            may_rest = np.array([str(name) in collector.plan.resting for name in variables])
            checks.check_variation(variables, names, sizes, low, high, may_rest)
            checks.check_scale(variables, names, made.means, made._variances, tied)
            collector.notices += labels.about_lone_rows(names, sizes.tolist())
            table = Table(variables, collector.sample.blocks(), collector.options, len(names) > 1)
            usable = ~(table.counters | table.groupings)
            found = [
                *(() if collector.options.ranks else scaled_alike(made, (low, high), rows, usable)),
                *diagnostics.about_closing_rows(rows or {}),
                *diagnostics.about_rows(collector, table, shape),
            ]
            made = with_twins_apart(made)
            if twins := [provenance.restored(n) for n, _ in made._provenance.get("resting", ())]:
                found.append(diagnostics.about_twins(twins))
                rows = None  # they lack the twins' noise
            made = made._examined(shape.kurtosis / max(shape.rows, 1), found)
        record = report.record(collector) | made._provenance
        if by_chance := runs.by_chance(collector.sample, variables, sizes, made._flat):
            record["runs"] = by_chance
        least = np.minimum(observed, _OVER_ONE_ROW)
        return made._with(
            _observed=np.maximum(observed * collector.reduction.worth, least) / sizes[:, None],
            _provenance=record,
            _notices=warn(map(DataWarning, report.notices(collector, record))),
            _rows=None if rows is None else tuple(rows[name].values for name in names),
        )

    def _examined(self, kurtosis: np.ndarray, others: Iterable[str] = ()) -> Environments:
        """Refuse collinear columns, and attach the warnings about usable data."""
        variables, sizes = self.variables, self.sizes
        # Variables that move in only a few rows are collinear for want of rows.
        moving = np.flatnonzero(~usually_flat(sizes, self.means, self._flat))
        collinearity: Iterable[str] = ()
        if len(moving):
            judged, roots = [variables[j] for j in moving], self._roots
            if len(moving) < len(variables):
                roots = tuple(root[:, moving] for root in roots)
            least, involved, freedom, spares = checks.weakest_direction(
                sizes, self.means[:, moving], roots
            )
            checks.check_collinearity(judged, least, involved, spares)
            collinearity = diagnostics.about_collinearity(judged, least, involved, freedom)
        found = [
            *diagnostics.about_design(sizes, len(variables)),
            *labels.about_spellings(self.names, sizes.tolist()),
            *collinearity,
            *diagnostics.about_steps(variables, self._flat),
            *others,
        ]
        means_only = diagnostics.means_only(variables, sizes, self.means, self._variances, kurtosis)
        return self._with(_warnings=tuple(map(DataWarning, found)), _means_only=means_only)


_OVER_ONE_ROW = 1.01  # however slowly a series wanders, it shows a spread, which one row does not
_SECOND_MOMENTS = {"covariances", "_roots", "_variances"}


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def as_environments(
    data: Any, environment: Labels = None, **options: Unpack[InputOptions]
) -> Environments:
    """What every public call runs first."""
    if not isinstance(data, Environments):
        return Environments(data, environment, **options)
    return Environments(data, **options) if options else data


def as_held_out(data: Any, environment: Labels, like: Environments) -> Environments:
    """New data to score a model on: the variables and some environments of `like`, in its order."""
    unnamed = environment is None and is_one_table(data)
    if unnamed and len(like) > 1:
        raise InputError(
            "Say which environment the new rows belong to: name their column with environment=, "
            f"or pass a dict with some of the keys {listing(like.names)}."
        )
    data = _treated_alike(data, environment, like, "columns" in like._provenance)
    data = data if unnamed else pooled_alike(data, like)
    names: Sequence[Hashable] = like.names if unnamed else data.names
    places = positions(names, like.names, "the environments of the new data")
    order = np.argsort(places)
    return _aligned(data, like, order, [like.names[places[e]] for e in order])


def as_new_condition(rows: Any, like: Environments) -> Environments:
    """The rows of one further environment, treated as those of `like` were."""
    data = _treated_alike(rows, None, like, choose=True)
    if len(data) > 1:
        raise InputError(
            f"The new rows are {len(data)} environments ({listing(data.names)}). Pass the rows of "
            "one at a time."
        )
    return _aligned(data, like, np.arange(1), data.names)


def _treated_alike(
    data: Any, environment: Labels, like: Environments, choose: bool
) -> Environments:
    if isinstance(data, Environments):
        # Without a transform of their own, the values may have been transformed beforehand.
        if data.transforms and data.transforms != like.transforms:
            raise InputError(
                "The new data were not transformed as the fitted data were (compare their "
                "`transforms`). Pass the new rows as a raw table, and they will be."
            )
        if provenance.design(data._provenance) != provenance.design(like._provenance):
            raise InputError(
                "The new data were not prepared as the fitted data were, whose own slopes, "
                "autocorrelation and normal scores must apply (covariates=, serial=, ranks=). Pass "
                "the new rows as a raw table, and they will be."
            )
        return data
    source = list(data) if isinstance(data, Iterator) else data
    return read_alike(partial(collect, source), *alike(like, environment, choose))


def read_alike(gather: Gather, options: Options, plan: Plan) -> Environments:
    """Rows that are only scored. The columns that the fit set aside are still watched."""
    collector, moved = gather(options, plan), departures(gather, options, plan.record or {})
    collector.notices += about_departures(moved)
    made = Environments._from_collector(collector, lenient=True)
    return made._with(_provenance=made._provenance | {"moved": moved}) if moved else made


def alike(like: Environments, environment: Labels, choose: bool) -> tuple[Options, Plan]:
    """How to gather further rows. With `choose`, they may have columns that `like` has not."""
    columns = Options.checked(environment, {}).labels
    options = provenance.options_for_new_rows(like._provenance, columns)
    options = replace(options, columns=like.variables if choose else None)
    pool = None
    if options.missing == "model":
        pool = Pool(
            like.sizes @ like.means / like.sizes.sum(), pooled_covariance(like.sizes, like._roots)
        )
    plan = Plan(like.variables, "the fitted data", True, None, pool, like._provenance, is_new=True)
    return options, replace(
        plan,
        design=provenance.design(like._provenance),
        ignored=provenance.set_aside(like._provenance),
    )


def one_by_one(data: Environments, like: Environments) -> dict[Hashable, Environments]:
    return {name: _aligned(data, like, np.array([e]), [name]) for e, name in enumerate(data.names)}


def _aligned(
    data: Environments, like: Environments, order: np.ndarray, names: Iterable[Hashable]
) -> Environments:
    columns = alignment(data.variables, like.variables, "the new data", "the fitted data")
    made = Environments._from_roots(
        like.variables,
        names,
        data.sizes[order],
        data.means[order][:, columns],
        [data._root(e)[:, columns] for e in order],
        data._kurtosis[columns],
    )._with(_observed=data._observed[order][:, columns], _provenance=data._provenance)
    return resting_alike(made, like._provenance)
