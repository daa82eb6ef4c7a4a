"""What a fitted model says that each environment did to each variable, in standardised units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.residuals import Residuals
from utlvce_pm._fit.screening import Departures
from utlvce_pm._graphs.interventions import MEAN, VARIANCE
from utlvce_pm._model.likelihood import NOISE_FLOOR
from utlvce_pm._model.parameters import Parameters
from utlvce_pm._model.variant import Variant

# Where the model is only approximate, its misfit is significant in many places. An intervention is
# then negligible below the first size, or below the second if it is far from its condition's main
# one. Sizes are in the variable's own standard deviations.
_TINY, _SMALL, _SHARE_OF_MAIN = 0.1, 0.3, 0.5


class Disturbances(NamedTuple):
    """Every array is (environment, variable)."""

    states: np.ndarray  # of the pairs that differ from the usual
    shifts: np.ndarray  # the direct change of the mean
    variance_ratios: np.ndarray
    sizes: np.ndarray  # the root mean square of the direct change to a row
    evidence: np.ndarray  # roughly twice the log likelihood ratio against an untouched pair
    negligible: np.ndarray
    means: np.ndarray  # what the model expects of each mean, its drift and batch effect included

    @classmethod
    def of(
        cls, estimate: Estimate, variant: Variant, known: np.ndarray, approximate: bool
    ) -> Disturbances:
        """No `known` pair is negligible, and nor is any unless the model is `approximate`."""
        layout, parameters = estimate.layout, estimate.parameters
        moments, states = layout.moments, layout.structure.interventions
        usual = _usual_noise(estimate, variant)
        ratios = parameters.noise / usual
        signal = _signal_variances(parameters, usual, moments.shares)
        shifts, means = _of_means(estimate, variant)
        shifts = np.where(states & MEAN > 0, shifts, 0.0)

        lost = (1 - parameters.gains) ** 2 * signal
        # With heavy tails a few rows can make a variance, while the typical row hardly changes.
        stretch = ratios ** (0.5 / moments.dispersion)
        beyond_chance = np.maximum(shifts**2 - parameters.noise / moments.measured, 0)
        changes = beyond_chance + lost + usual * (stretch - 1) ** 2
        sizes = np.sqrt(changes / (signal + usual + parameters.errors))
        total = usual + parameters.errors
        seen = (ratios * usual + parameters.errors) / total
        evidence = moments.sizes[:, None] * (seen - 1 - np.log(seen) + lost / total)
        if moments.models_means:
            evidence += shifts**2 / np.maximum(
                Departures.of(estimate).chance_variances, total * moments.mean_scales
            )

        if not variant.by_pair:  # list a target where it clearly differs, and where it does most
            strongest = np.arange(len(states))[:, None] == evidence.argmax(axis=0)
            states = states * (strongest | known | (evidence > np.log(moments.total)))
        main = np.where(states > 0, sizes, 0).max(axis=1, keepdims=True)
        small = (sizes < _TINY) | (sizes < np.minimum(_SMALL, _SHARE_OF_MAIN * main))
        negligible = (states > 0) & small & ~known & (approximate and variant.by_pair)
        return cls(states, shifts, ratios, sizes, evidence, negligible, means)

    @property
    def reported(self) -> np.ndarray:
        """The states, without the negligible ones."""
        return self.states * ~self.negligible

    def permuted(self, variables: np.ndarray, environments: np.ndarray) -> Disturbances:
        return Disturbances._make(array[np.ix_(environments, variables)] for array in self)


def _usual_noise(estimate: Estimate, variant: Variant) -> np.ndarray:
    """Where no environment is untouched, the baseline's noise or else that of the middle one."""
    if estimate.structure.slow:
        return NOISE_FLOOR + np.exp(estimate.fields.log_noise)
    noise, tied = estimate.parameters.noise, estimate.structure.interventions & VARIANCE == 0
    middle = np.quantile(noise, 0.5, axis=0, method="lower")
    free = middle if variant.baseline is None else noise[variant.baseline]
    return np.where(tied.any(axis=0), noise[tied.argmax(axis=0), np.arange(noise.shape[1])], free)


def _signal_variances(parameters: Parameters, usual: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The variance of all that acts on each variable, where nothing is disturbed."""
    whole, total = parameters.with_pairs_as_latents, parameters.total_effects
    reach, psi = total.T @ whole.loadings, np.tensordot(shares, whole.latent_covariances, 1)
    return usual @ (total - np.eye(len(total))) ** 2 + np.vecdot(reach @ psi, reach)


def _of_means(estimate: Estimate, variant: Variant) -> tuple[np.ndarray, np.ndarray]:
    """Each mean less what its causes would make it if it were untouched, and its expected value."""
    layout, parameters = estimate.layout, estimate.parameters.lasting
    moments = layout.moments
    direct = moments.means - moments.means @ parameters.weights
    direct += moments.unclear @ estimate.parameters.slow_weights
    if not moments.models_means:
        usual = np.median(direct, axis=0) if variant.baseline is None else direct[variant.baseline]
        return direct - usual, moments.means

    residuals = Residuals.of_means(layout, estimate.fields)
    shifts = direct - parameters.intercepts - residuals.latent_means @ parameters.loadings.T
    # The expected sampling error of a mean is its covariance times A' S^-1 times its residual.
    means = moments.means.copy()
    for e, white in enumerate(residuals.white.T):
        gains, spread = parameters.gains[e], parameters.spread_in(e)
        direct = parameters.noise[e] * white / moments.measured[e]
        direct += spread @ (white @ spread) / moments.rows[e]
        if layout.structure.loops:
            means[e] -= direct @ parameters.total_effects_in(e)
        else:
            means[e] -= _downstream(parameters, gains, direct)
        means[e] -= (
            parameters.errors * (white - parameters.weights @ (gains * white)) / moments.measured[e]
        )
    return shifts, means


def _downstream(parameters: Parameters, gains: np.ndarray, change: np.ndarray) -> np.ndarray:
    """What a direct change to each variable adds up to, along paths of each length in turn."""
    total = np.zeros(len(change))
    while change.any():
        total, change = total + change, gains * (change @ parameters.weights)
    return total
