"""The standardised statistics that every fit and search works on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from utlvce_pm._data.environments import Environments


@dataclass(frozen=True)
class Moments:
    """Covariances in units of `scale`, the pooled within-environment standard deviations."""

    covariances: np.ndarray  # (environment, variable, variable)
    sizes: np.ndarray  # (environment,)
    scale: np.ndarray  # (variable,)
    kurtosis: np.ndarray  # (variable,), the excess kurtosis of each variable's own noise

    @classmethod
    def of(cls, data: Environments, scale: np.ndarray | None = None) -> Moments:
        """Standardise `data` on its own spread, or on `scale` when it is held-out data."""
        sizes = data.sizes.astype(float)
        if scale is None:
            scale = np.sqrt(np.einsum("e,eii->i", sizes / sizes.sum(), data.covariances))
        covariances = np.ascontiguousarray(data.covariances / np.outer(scale, scale))
        return cls(covariances, sizes, scale, np.array(data._kurtosis))

    @property
    def n_environments(self) -> int:
        return len(self.sizes)

    @property
    def n_variables(self) -> int:
        return len(self.scale)

    @cached_property
    def total(self) -> float:
        return float(self.sizes.sum())

    @cached_property
    def shares(self) -> np.ndarray:
        return self.sizes / self.total

    @cached_property
    def pooled(self) -> np.ndarray:
        return np.tensordot(self.shares, self.covariances, 1)

    @property
    def loss_offset(self) -> float:
        """What a loss gains on the way back to the user's units."""
        return 2 * float(np.log(self.scale).sum())

    def unbiased(self) -> Moments:
        """Discount the row that each environment's mean uses up."""
        factor = self.sizes / (self.sizes - 1)
        return replace(
            self, covariances=self.covariances * factor[:, None, None], sizes=self.sizes - 1
        )

    def shrunk(self, rows: float) -> Moments:
        """Blend `rows` imaginary rows of the pooled covariance into each environment.

        This keeps the likelihood bounded when an environment has fewer rows than variables. It
        biases no edge, since a blend of environments is itself an environment of the same model.
        """
        weight = (rows / (self.sizes + rows))[:, None, None]
        return replace(self, covariances=(1 - weight) * self.covariances + weight * self.pooled)

    def bounded(self) -> Moments:
        """Shrunk by one row if an environment is too small for a covariance of full rank."""
        return self if self.sizes.min() > self.n_variables + 1 else self.shrunk(1)

    def canonical_order(self) -> tuple[np.ndarray, np.ndarray]:
        """Orders of the variables and environments that depend on the numbers alone.

        A search that runs in these orders cannot depend on how the table was arranged.
        """
        squares = self.covariances**2
        variables = np.argsort(self.shares @ squares.sum(axis=2), kind="stable")
        return variables, np.argsort(squares.sum(axis=(1, 2)), kind="stable")

    def permuted(self, variables: np.ndarray, environments: np.ndarray) -> Moments:
        return Moments(
            np.ascontiguousarray(self.covariances[np.ix_(environments, variables, variables)]),
            self.sizes[environments],
            self.scale[variables],
            self.kurtosis[variables],
        )
