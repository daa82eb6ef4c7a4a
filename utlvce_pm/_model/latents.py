"""The forms that the latents' covariance may take in each environment."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from utlvce_pm._errors import InputError, listing

_NAMES = ("full", "diagonal", "scalar", "unperturbed")


@dataclass(frozen=True)
class KnownPerturbations:
    """Independent hidden causes whose common variance in each environment is known.

    Pass it as `latent_covariance`.

    Parameters
    ----------
    variances
        One positive number per environment, in order or by name.
    tolerance
        The paper's C_psi: the fitted variance and its reciprocal may each differ from the given
        one by this much. Zero means exactly known.
    """

    variances: Sequence[float] | Mapping[Hashable, float]
    tolerance: float = 0.0


@dataclass(frozen=True)
class LatentForm:
    """Which entries of the Cholesky factor of Psi_e are free, and within what range."""

    pattern: str  # "full", "diagonal" or "scalar"
    bounds: np.ndarray  # (environment, 2): the least and greatest square of a diagonal entry

    @classmethod
    def of(cls, option: object, environments: Sequence[Hashable]) -> LatentForm:
        """Check a user's `latent_covariance`."""
        if isinstance(option, KnownPerturbations):
            return cls("scalar", _bounds_of(option, environments))
        if not isinstance(option, str) or option not in _NAMES:
            raise InputError(
                f"latent_covariance is {option!r}. Use one of {listing(_NAMES)} "
                "or a KnownPerturbations."
            )
        if option == "unperturbed":
            return cls("scalar", np.ones((len(environments), 2)))
        return cls(option, np.tile([0.0, np.inf], (len(environments), 1)))

    @property
    def is_bounded(self) -> bool:
        return bool(self.bounds[0, 1] < np.inf)

    @property
    def is_fixed(self) -> bool:
        return bool((self.bounds[:, 0] == self.bounds[:, 1]).all())

    def slots(self, n_latents: int) -> np.ndarray:
        """For each entry of the factor, the index of its parameter, or -1 where it is zero."""
        return _slots(self.pattern, n_latents)

    def n_free(self, n_latents: int, n_variables: int) -> tuple[int, int]:
        """Identified parameters: those of the loadings, and those of the perturbations."""
        h = n_latents
        per_environment = 0 if self.is_fixed else int(self.slots(h).max(initial=-1)) + 1
        perturbations = (len(self.bounds) - 1) * per_environment
        rotations = 0 if self.pattern == "diagonal" and perturbations else h * (h - 1) // 2
        return n_variables * h - rotations, perturbations

    def encode(self, variances: np.ndarray) -> np.ndarray:
        """Unconstrained parameters for the squared diagonal entries, (environment, latent)."""
        if not self.is_bounded:
            return np.log(np.maximum(variances, 1e-12))
        low, high = self.bounds[:, :1], self.bounds[:, 1:]
        share = np.clip((variances - low) / np.maximum(high - low, 1e-300), 1e-9, 1 - 1e-9)
        return np.log(share / (1 - share))

    def neutral_variances(self) -> np.ndarray:
        """A variance for each environment to start from, well inside its range."""
        return np.sqrt(self.bounds.prod(axis=1)) if self.is_bounded else np.ones(len(self.bounds))

    def permuted(self, environments: np.ndarray) -> LatentForm:
        return LatentForm(self.pattern, self.bounds[environments])


def latent_names(n_latents: int) -> list[str]:
    return [f"H{k + 1}" for k in range(n_latents)]


def identifiable_latents(n_variables: int) -> int:
    """Ledermann's bound: more latents than this have more parameters than a covariance."""
    return int((2 * n_variables + 1 - np.sqrt(8 * n_variables + 1)) / 2 + 1e-9)


@cache
def _slots(pattern: str, n_latents: int) -> np.ndarray:
    slots = np.full((n_latents, n_latents), -1)
    free = np.tril_indices(n_latents) if pattern == "full" else np.diag_indices(n_latents)
    slots[free] = 0 if pattern == "scalar" else np.arange(len(free[0]))
    return slots


def _bounds_of(known: KnownPerturbations, environments: Sequence[Hashable]) -> np.ndarray:
    given: Any = known.variances
    try:
        ordered = [given[name] for name in environments] if hasattr(given, "keys") else given
        variances = np.array(ordered, dtype=float).reshape(len(environments))
        tolerance = float(known.tolerance)
        usable = (variances > 0).all() and np.isfinite(variances).all() and 0 <= tolerance < np.inf
    except (KeyError, TypeError, ValueError):
        usable = False
    if not usable:
        raise InputError(
            f"Cannot use {known!r}. Give one positive variance for each environment "
            f"({listing(environments)}) and a finite tolerance of zero or more."
        )
    if tolerance == 0:
        return np.column_stack([variances, variances])
    low = np.maximum(variances - tolerance, 1 / (1 / variances + tolerance))
    high = np.minimum(variances + tolerance, 1 / np.maximum(1 / variances - tolerance, 1e-300))
    return np.column_stack([low, high])
