"""The standardised statistics that every fit and search works on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.sparse import csr_array
from scipy.special import digamma, ndtri

from utlvce_pm._data.environments import Environments
from utlvce_pm._model.correlations import evidence_of_correlations

# The variance given to a variable that an environment holds constant, so that it has a density.
_HELD = 1e-4
_LEAST_OBSERVED = 1e-6


@dataclass(frozen=True)
class Moments:
    """Each environment's scatter and mean, in units of `scale`.

    A scatter is kept as a factor: environment e owns the columns `starts[e]:starts[e + 1]` of
    `factor`, and those columns times their transpose are `sizes[e]` times its covariance. There are
    never more columns than rows or variables, so a screen of many small conditions stays small.
    """

    factor: np.ndarray  # (variable, column)
    starts: np.ndarray  # (environment + 1,)
    sizes: np.ndarray  # (environment,), the rows that each scatter counts for
    means: np.ndarray  # (environment, variable), about `centre`
    measured: np.ndarray  # (environment, variable), the rows behind each mean
    scale: np.ndarray  # (variable,), the pooled within-environment standard deviations
    centre: np.ndarray  # (variable,), in the user's units
    kurtosis: np.ndarray  # (variable,), the excess kurtosis of each variable's own noise
    are_changes: bool = False  # so that an untouched mean is zero
    models_means: bool = False  # or else every mean is free, as in the paper
    is_slow: bool = False  # as a model with slow edges views them
    _whole: Moments | None = field(default=None, repr=False)  # of which these are a `view`

    @classmethod
    def of(cls, data: Environments, like: Moments | None = None) -> Moments:
        """Standardise `data` on its own spread, or as `like` is when they are new rows."""
        observed = np.maximum(data._observed, _LEAST_OBSERVED)
        present = observed > _LEAST_OBSERVED
        # A covariance needs both of its variables in a row.
        sizes = data.sizes * np.average(observed, axis=1, weights=present) ** 2
        are_changes = bool(data._provenance.get("changes"))
        if like is None:
            scale = np.sqrt(sizes @ data._variances / max(sizes[data.sizes > 1].sum(), 1))
            centre = np.median(data.means, axis=0)
            # Without replicates, only the conditions that leave a variable alone show its noise.
            scale = np.where(scale > 0, scale, _typical_deviation(data.means - centre))
            centre = 0 * centre if are_changes else centre
        else:
            scale, centre = like.scale, like.centre
        roots = []
        for e, constant in enumerate(data._constant):
            held = np.flatnonzero(constant & (like is None))
            jitter = _HELD**0.5 * (np.arange(len(scale)) == held[:, None])
            roots.append(np.sqrt(sizes[e]) * np.vstack([data._root(e) / scale, jitter]))
        return cls(
            *_joined(roots),
            sizes,
            (data.means - centre) / scale,
            data.sizes[:, None] * observed,
            scale,
            centre,
            np.array(data._kurtosis),
            are_changes,
        )

    @property
    def n_environments(self) -> int:
        return len(self.sizes)

    @property
    def n_variables(self) -> int:
        return len(self.scale)

    @cached_property
    def spans(self) -> list[slice]:
        """Each environment's columns of the factor."""
        return list(map(slice, self.starts[:-1], self.starts[1:]))

    @cached_property
    def total(self) -> float:
        return float(self.sizes.sum())

    @cached_property
    def rows(self) -> np.ndarray:
        return self.measured.max(axis=1)

    @cached_property
    def shares(self) -> np.ndarray:
        return self.sizes / self.total

    @cached_property
    def covariances(self) -> np.ndarray:
        """(environment, variable, variable). Too large for a whole screen, unlike `roots`."""
        return np.array([root.T @ root for root in self.roots()]) / self.sizes[:, None, None]

    @cached_property
    def variances(self) -> np.ndarray:
        squares = [np.einsum("ti,ti->i", root, root) for root in self.roots()]
        return np.array(squares) / self.sizes[:, None]

    @cached_property
    def pooled(self) -> np.ndarray:
        return self.factor @ self.factor.T / self.total

    @cached_property
    def mean_scales(self) -> np.ndarray:
        """(environment, variable): a mean's sampling variance, over that of one row's noise."""
        return 1 / self.measured

    @cached_property
    def scatter_of_means(self) -> np.ndarray:
        """By variable, the variance of the means that lie nearest, as if they were normal.

        Most environments may disturb a variable without raising it much.
        """
        return (np.quantile(np.abs(self.means), 0.3, axis=0) / ndtri(0.65)) ** 2

    @cached_property
    def chance_variances(self) -> np.ndarray:
        """(environment, variable): how far an untouched mean strays, before any model is fitted."""
        return np.maximum(self.mean_scales, self.scatter_of_means)

    @cached_property
    def unclear(self) -> np.ndarray:
        """(environment, variable): as much of each mean as could be chance.

        That is nearly all up to two standard errors, half at three, and nearly none from four.
        """
        return self.means / (1 + (self.means**2 / self.chance_variances / 3**2) ** 3)

    @cached_property
    def shift_scales(self) -> np.ndarray:
        """By environment, the unit of the prior on shifts: it follows the largest change seen.

        A slow system may answer far more strongly than it was pushed, so there all have the median.
        """
        largest = np.sqrt(1 + (self.means**2).max(axis=1))
        return np.full(len(largest), np.median(largest)) if self.is_slow else largest

    @cached_property
    def ranges(self) -> np.ndarray:
        """By variable, the largest change seen, which scales the prior on slow weights."""
        return np.sqrt(1 + (self.means**2).max(axis=0))

    @cached_property
    def saturated(self) -> tuple[np.ndarray, np.ndarray]:
        """By environment, the least loss of any covariance, and how far above it the true one's is
        expected to lie, both times the rows. Both are zero where a covariance is singular.
        """
        p, least, excess = self.n_variables, *np.zeros((2, self.n_environments))
        for e, (root, n) in enumerate(zip(self.roots(), self.sizes, strict=True)):
            if min(len(root), n) >= p:
                sign, log_det = np.linalg.slogdet(root.T @ root / n)
                if sign > 0:
                    least[e] = n * log_det + n * p
                    excess[e] = n * (np.log(n / 2) - digamma((n - np.arange(p)) / 2)).sum()
        return least, excess

    @cached_property
    def is_full_rank(self) -> np.ndarray:
        """By environment, whether its rows show every correlation."""
        return self.saturated[1] > 0

    @cached_property
    def evidence_of_correlations(self) -> float:
        """What the score gains from leaving those free, where the rows show them."""
        roots = list(compress(self.roots(), self.is_full_rank))
        if not roots or self.n_variables < 2:
            return 0.0
        scatters = np.array([root.T @ root for root in roots])
        return evidence_of_correlations(scatters, self.sizes[self.is_full_rank])

    @cached_property
    def loss_without_correlations(self) -> float:
        """How far above `saturated` the rows stay, at best, where those are left free."""
        full = self.is_full_rank
        alone = self.sizes[full] @ (np.log(self.variances[full]) + 1).sum(axis=1)
        return float(alone - self.saturated[0].sum() - self.evidence_of_correlations)

    @cached_property
    def _slow(self) -> Moments:
        """Without the correlations of the environments that show them all."""
        whole = self._whole or self
        factor, starts = _joined(
            [
                np.diag(np.linalg.norm(root, axis=0)) if is_full else root
                for root, is_full in zip(self.roots(), whole.is_full_rank, strict=True)
            ]
        )
        return replace(self, factor=factor, starts=starts, is_slow=True, _whole=whole)

    @property
    def dispersion(self) -> np.ndarray:
        """How many times noisier each sample variance is than a Gaussian likelihood has it."""
        return 1 + self.kurtosis / 2

    @property
    def loss_offset(self) -> float:
        """What a loss gains on the way back to the user's units."""
        return 2 * float(np.log(self.scale).sum())

    def __getstate__(self) -> dict[str, object]:
        """Leave the views behind on the way to a worker."""
        return {
            name: value for name, value in vars(self).items() if name not in ("_views", "_slow")
        }

    def roots(self) -> Iterator[np.ndarray]:
        """Each environment's (column, variable) part of the factor."""
        for span in self.spans:
            yield self.factor[:, span].T

    def explained(self, weights: np.ndarray) -> np.ndarray:
        """(effect, column): what the (cause, effect) `weights` make of the factor."""
        return np.asarray(csr_array(weights.T) @ self.factor)

    def with_means(self, modelled: bool = True) -> Moments:
        return replace(self, models_means=modelled)

    def view(self, trust: float, free_means: bool, slow: bool = False) -> Moments:
        """The statistics as a structure weighs them. See `Structure` for the arguments."""
        whole = self._whole or self
        if slow:
            return whole.view(trust, free_means)._slow
        if trust == np.inf and not (free_means and whole.models_means):
            return whole
        views = vars(whole).setdefault("_views", {})
        if (trust, free_means) not in views:
            weights = whole.row_weights(trust)
            columns = np.sqrt(weights).repeat(np.diff(whole.starts))
            views[trust, free_means] = replace(
                whole,
                factor=whole.factor * columns if trust < np.inf else whole.factor,
                sizes=whole.sizes * weights,
                models_means=whole.models_means and not free_means,
                _whole=whole,
            )
        return views[trust, free_means]

    def row_weights(self, trust: float) -> np.ndarray:
        """By environment, n_effective / n, where 1 / n_effective = 1 / n + 1 / `trust`.

        A singular covariance cannot show how far it lies from the model's, and counts in full.
        """
        if trust == np.inf:
            return np.ones(self.n_environments)
        return 1 / (1 + self.is_full_rank * self.sizes / trust)

    def unbiased(self) -> Moments:
        """Discount the row that each environment's mean uses up."""
        return replace(self, sizes=self.sizes * np.maximum(1 - 1 / self.rows, 0.01))

    def bounded(self) -> Moments:
        """Keep the likelihood bounded where an environment is too small for a full covariance.

        One imaginary row of the pooled covariance is blended into each. In the paper's model that
        biases no edge, since a blend of environments is itself an environment of that model.
        """
        if self.sizes.min() > self.n_variables + 1:
            return self
        weight = (1 / (self.sizes + 1))[:, None, None]
        blended = (1 - weight) * self.covariances + weight * self.pooled
        factor, starts = _joined(list(np.linalg.cholesky(blended * self.sizes[:, None, None]).mT))
        return replace(self, factor=factor, starts=starts)

    def canonical_order(self) -> tuple[np.ndarray, np.ndarray]:
        """Orders of the variables and environments that depend on the numbers alone.

        A search that runs in these orders cannot depend on how the table was arranged.
        """
        by_variable = (self.pooled**2).sum(axis=1) + self.shares @ self.variances**2
        by_environment = (self.variances**2).sum(axis=1)
        squares = self.means**2  # settle the ties among conditions of one row
        return (
            np.lexsort((squares.sum(axis=0), by_variable)),
            np.lexsort((squares.sum(axis=1), by_environment)),
        )

    def permuted(self, variables: np.ndarray, environments: np.ndarray) -> Moments:
        roots, pairs = list(self.roots()), np.ix_(environments, variables)
        return Moments(
            *_joined([roots[e][:, variables] for e in environments]),
            self.sizes[environments],
            self.means[pairs],
            self.measured[pairs],
            self.scale[variables],
            self.centre[variables],
            self.kurtosis[variables],
            self.are_changes,
            self.models_means,
        )


def _typical_deviation(offsets: np.ndarray) -> np.ndarray:
    """By column, a standard deviation that a minority of large values does not raise."""
    robust = np.median(np.abs(offsets), axis=0) / ndtri(0.75)
    return np.where(robust > 0, robust, np.abs(offsets).mean(axis=0))


def _joined(roots: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """One factor from (column, variable) parts, each with a column at least."""
    starts = np.cumsum([0, *(max(len(root), 1) for root in roots)])
    factor = np.zeros((roots[0].shape[1], starts[-1]))
    for start, root in zip(starts, roots, strict=False):
        factor[:, start : start + len(root)] = root.T
    return factor, starts
