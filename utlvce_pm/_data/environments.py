"""The sufficient statistics that every analysis runs on, and the ways into them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from utlvce_pm._data import checks, doubts, splitting
from utlvce_pm._data.collector import Collector, Options
from utlvce_pm._data.covariances import checked_statistics
from utlvce_pm._data.memory import collect, is_one_table
from utlvce_pm._data.names import alignment, check_distinct, positions
from utlvce_pm._data.tally import Shape
from utlvce_pm._errors import DataWarning, InputError, listing, warn


class Environments:
    """Checked data, reduced to each environment's size, mean and covariance. Immutable.

    Parameters
    ----------
    data
        A pandas or Dask DataFrame, or a list or dict with one DataFrame or 2-D array for each
        environment. The variables of arrays are named 0 to p-1.
    environment
        The column that says which environment a row belongs to. Without it, each table is one
        environment.
    columns
        The variables to use, in this order. By default, every other column.
    log
        Take the natural logarithm of every variable.
    drop_missing
        Leave out rows with a missing or infinite value, and report how many.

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
    covariances: np.ndarray
    _kurtosis: np.ndarray  # the excess kurtosis of each variable's own noise, at least 0
    _doubts: tuple[DataWarning, ...]  # for the analyses to give and record
    _notices: tuple[str, ...]  # what reading left out; already given as warnings
    _rows: tuple[np.ndarray, ...] | None  # kept while they are few, for `split`

    def __init__(
        self,
        data: Any,
        environment: Hashable | None = None,
        *,
        columns: Iterable[Hashable] | None = None,
        log: bool = False,
        drop_missing: bool = False,
    ) -> None:
        options = Options.checked(environment, columns, log, drop_missing)
        if not isinstance(data, Environments):
            data = Environments._from_collector(collect(data, options))
        elif options != Options():
            raise InputError(
                "These data are already reduced to covariances. Pass environment=, columns=, log= "
                "and drop_missing= where they are first read."
            )
        self.__setstate__(vars(data))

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
            Each environment's mean; zeros by default. The fit does not depend on them.
        """
        made = cls._from_statistics(
            *checked_statistics(covariances, sizes, variables, names, means)
        )
        checks.check_row_total(made.sizes, len(made.variables))
        found = made._examine(np.zeros(len(made.variables)))
        return made._with(_doubts=tuple(map(DataWarning, found)))

    def split(self, fractions: Iterable[float], *, seed: int = 0) -> tuple[Environments, ...]:
        """Split each environment's rows at random into parts, such as `(0.7, 0.3)`.

        Every part gets at least two rows of every environment. Where the rows are not at hand
        (covariances, or over five million values), the parts' statistics are drawn from the exact
        distribution that a split of Gaussian rows would give them.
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
                mean, covariance = self.means[e], self.covariances[e]
                moments.append(splitting.split_moments(mean, covariance, counts, rng))
            else:
                # Seeded by size, not position, so that the order of environments is immaterial.
                rng = np.random.default_rng([seed, self.sizes[e]])
                rows.append(splitting.split_rows(self._rows[e], counts, rng))
                moments.append([splitting.moments(part) for part in rows[-1]])
        return tuple(
            Environments._from_statistics(
                self.variables,
                self.names,
                sizes[:, k],
                [parts[k][0] for parts in moments],
                [parts[k][1] for parts in moments],
                self._kurtosis,
            )._with(_rows=tuple(parts[k] for parts in rows) or None)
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
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(state)

    def _with(self, **changes: Any) -> Environments:
        made = object.__new__(type(self))
        made.__setstate__(vars(self) | changes)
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
        variables = tuple(variables)
        return object.__new__(cls)._with(
            variables=variables,
            names=tuple(names),
            sizes=np.array(sizes, dtype=np.int64),
            means=np.array(means, dtype=float, order="C"),
            covariances=np.array(covariances, dtype=float, order="C"),
            _kurtosis=np.zeros(len(variables)) if kurtosis is None else np.array(kurtosis, float),
            _doubts=(),
            _notices=(),
            _rows=None,
        )

    @classmethod
    def _from_collector(cls, collector: Collector, *, lenient: bool = False) -> Environments:
        """Check what was gathered. Leniency is for data that are only scored, never fitted."""
        variables, names = collector.variables, tuple(collector.sizes)
        sizes = np.array(list(collector.sizes.values()))
        checks.check_sizes(collector, 1 if lenient else 2)
        check_distinct(names, "environment", "the data")
        if not lenient:
            checks.check_row_total(sizes, len(variables))
        rows = collector.fold()
        parts = [collector.tallies[name] for name in names]
        shape = reduce(Shape.__add__, (part.shape for part in parts))
        made = cls._from_statistics(
            variables,
            names,
            sizes,
            [part.mean for part in parts],
            [np.divide(part.scatter, part.size, out=part.scatter) for part in parts],
            shape.noise_kurtosis(),
        )
        found = []
        if lenient:
            checks.check_scale(variables, names, 1 + made.covariances.diagonal(axis1=1, axis2=2))
        else:
            low, high = np.array([(part.low, part.high) for part in parts]).swapaxes(0, 1)
            checks.check_variation(variables, names, low, high)
            found = made._examine(shape.kurtosis / max(shape.rows, 1))
            found += doubts.doubts_about_rows(collector, shape)
        return made._with(
            _doubts=tuple(map(DataWarning, found)),
            _notices=warn(map(DataWarning, collector.report())),
            _rows=None if rows is None else tuple(rows[name] for name in names),
        )

    def _examine(self, kurtosis: np.ndarray) -> list[str]:
        """Refuse unusable covariances, and word the doubts about usable ones."""
        variables, variances = self.variables, self.covariances.diagonal(axis1=1, axis2=2)
        checks.check_scale(variables, self.names, variances)
        least, involved = checks.weakest_direction(self.sizes, self.covariances)
        checks.check_collinearity(variables, least, involved)
        return [
            *doubts.doubts_about_environments(
                variables, self.names, self.sizes, self.means, variances, kurtosis
            ),
            *doubts.doubts_about_collinearity(variables, least, involved, self.sizes.sum()),
        ]


def as_environments(data: Any, environment: Hashable | None = None) -> Environments:
    """What every public call runs first."""
    return data if isinstance(data, Environments) else Environments(data, environment)


def as_held_out(data: Any, environment: Hashable | None, like: Environments) -> Environments:
    """New data to score a model on: the variables and some environments of `like`, in its order."""
    unnamed = environment is None and is_one_table(data)
    if unnamed and len(like) > 1:
        raise InputError(
            "Say which environment the new rows belong to: name their column with environment=, "
            f"or pass a dict with some of the keys {listing(like.names)}."
        )
    if not isinstance(data, Environments):
        collector = collect(data, Options.checked(environment, None, False, False))
        data = Environments._from_collector(collector, lenient=True)
    columns = alignment(data.variables, like.variables, "the new data", "the fitted data")
    names: Sequence[Hashable] = like.names if unnamed else data.names
    places = positions(names, like.names, "the environments of the new data")
    order = np.argsort(places)
    return Environments._from_statistics(
        like.variables,
        [like.names[places[e]] for e in order],
        data.sizes[order],
        data.means[order][:, columns],
        data.covariances[order][:, columns][:, :, columns],
        data._kurtosis[columns],
    )
