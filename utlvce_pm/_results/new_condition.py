"""Choose each variable's state in one new condition, with the shared parameters held fixed.

Given the other variables' residuals, one variable's likelihood is a regression with a closed form.
So states change one at a time, the most useful first, and the latents' covariance follows each
change. Deviances are on the scale of minus twice the log likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from utlvce_pm._fit.occam import MARGIN
from utlvce_pm._graphs.interventions import CUT, GAIN, MEAN, STATES, VARIANCE
from utlvce_pm._results.error_terms import ErrorTerms
from utlvce_pm._results.untouched import Untouched

_STATES = np.array(STATES)[:, None]
_PRIOR_ROWS = 0.5  # of the usual variance, which keep a few rows' own from vanishing
_LEAST_NOISE = 1e-4  # as a share of the usual
_EM_STEPS, _POLISHES = 30, 10
_SETTLED = 0.1


@dataclass(frozen=True)
class Condition:
    """The new rows in standardised units, and how far chance alone may move their mean."""

    root: np.ndarray  # (variable, column); times its transpose, the scatter
    size: float  # the rows that the scatter counts for
    mean: np.ndarray
    measured: np.ndarray  # the rows behind each mean
    uses_mean: np.ndarray  # bool, by variable
    drift: np.ndarray  # by variable, as a share of its noise variance
    drift_freedom: float  # the degrees of freedom of its estimate
    batch: float  # the variance of each latent's mean between conditions
    weight_variance: np.ndarray  # what the errors of the weights add to each mean's variance
    dispersion: np.ndarray  # how many times noisier each sample variance is than a Gaussian's
    fitted_rows: float
    terms: ErrorTerms

    @property
    def straying(self) -> ErrorTerms:
        """The condition's own terms, with the error of the fitted noise variances and weights."""
        return self.terms._replace(spread=(self.terms.spread**2 + 2 / self.fitted_rows) ** 0.5)


class Choice(NamedTuple):
    """Arrays are by variable."""

    states: np.ndarray
    shifts: np.ndarray
    variance_ratios: np.ndarray
    gains: np.ndarray
    evidence: np.ndarray
    score: float  # deviance plus costs, comparable between members of a class


class _Fits(NamedTuple):
    """Of the rows or of the mean: each (state, variable), given the other variables."""

    deviances: np.ndarray
    straying: np.ndarray  # the part of them that a normal density at these `variances` leaves out
    variances: np.ndarray  # of the noise; or what the condition's own drift adds to the mean's
    estimates: np.ndarray  # the gains, or the direct shifts
    whole: float  # the normal deviance of all variables as they are


def chosen_states(system: Untouched, new: Condition) -> Choice:
    costs = _costs(new)
    found, losses = _descend(system, new, costs)
    if any(new.terms) and not found.states.any():  # the prior gives a placebo no terms of its own
        costs[0, losses.argmin()] = np.inf
        found = _descend(system, new, costs)[0]
    return found


def _descend(system: Untouched, new: Condition, costs: np.ndarray) -> tuple[Choice, np.ndarray]:
    """The choice, and what disturbing each variable would add to the score if it is untouched."""
    p = len(system.noise)
    every = np.arange(p)
    chosen, noise, gains = np.zeros(p, dtype=int), system.noise.copy(), np.ones(p)
    drifts, polishes = np.zeros(p), 0
    for step in range(4 * p, -1, -1):
        psi = _latent_covariance(system, new, noise, gains)
        rows, shifted = _rows(system, new, psi, noise, gains), _STATES[chosen, 0] & MEAN > 0
        mean = _mean(system, new, psi, noise, drifts, shifted, rows.variances)
        deviances, noises = rows.deviances + mean.deviances, rows.variances
        best = (deviances + costs).argmin(axis=0)
        falls = (deviances + costs)[chosen, every] - (deviances + costs)[best, every]
        # Variables that keep their state only polish their noise and gain.
        stale = np.abs(np.log(noises[chosen, every] / noise)).max() * new.size**0.5 > _SETTLED
        stale |= not np.allclose(mean.variances[chosen, every], drifts, rtol=_SETTLED, atol=1e-9)
        j = int(falls.argmax())
        polishes = polishes + 1 if falls[j] < _SETTLED else 0
        if step == 0 or polishes > _POLISHES * stale:
            break
        chosen[j] = best[j]
        noise, gains = noises[chosen, every], rows.estimates[chosen, every]
        drifts = mean.variances[chosen, every]
    states, extra = _STATES[chosen, 0], costs + rows.straying + mean.straying
    found = Choice(
        states,
        np.where(states & MEAN > 0, mean.estimates, 0.0),
        np.where(states & VARIANCE > 0, noise / system.noise, 1.0),
        np.where(states & (GAIN | CUT) > 0, gains, 1.0),
        deviances[0] - deviances[chosen, every],
        rows.whole + mean.whole + float(extra[chosen, every].sum()),
    )
    return found, (deviances + costs)[1:].min(axis=0) - deviances[0]


def _costs(new: Condition) -> np.ndarray:
    """(state, variable): prior odds against a disturbance, and the Occam factor of its freedom."""
    p = len(new.mean)
    freed = (_STATES & VARIANCE > 0) * 1.0 + (_STATES & GAIN > 0)
    naming = 2 * np.log((len(STATES) - 1) * max(p, 5)) + MARGIN  # as the search first expects
    costs = (_STATES > 0) * naming + freed * np.log1p(new.size)
    dispersion = new.terms.dispersion(new.dispersion, 1 / (1 / new.size + 1 / new.fitted_rows))
    costs = (costs + (_STATES & CUT > 0)) * np.where(_STATES & VARIANCE > 0, dispersion, 1.0)
    allowed = (new.measured >= 1) & (new.uses_mean | ~np.isin(_STATES, (MEAN, MEAN | VARIANCE)))
    return np.where(allowed | (_STATES == 0), costs, np.inf)


def _latent_covariance(
    system: Untouched, new: Condition, noise: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """By EM, with a few imaginary rows of the usual covariance."""
    psi, h = system.psi, len(system.psi)
    unmixing = np.eye(len(noise)) - gains[:, None] * system.weights.T
    loadings, local = gains[:, None] * system.loadings, gains[:, None] * system.local
    rest = np.diag(noise) + local @ local.T + unmixing * system.errors @ unmixing.T
    white = np.linalg.solve(rest, loadings)
    sharpness, scores = white.T @ loadings, white.T @ unmixing @ new.root
    scatter = scores @ scores.T
    for _ in range(_EM_STEPS if h else 0):
        left = np.linalg.solve(np.eye(h) + psi @ sharpness, psi)
        expected = left @ scatter @ left.T + new.size * left
        psi = (expected + (h + 2) * system.psi) / (new.size + h + 2)
    return (psi + psi.T) / 2


def _rows(
    system: Untouched, new: Condition, psi: np.ndarray, noise: np.ndarray, gains: np.ndarray
) -> _Fits:
    n, usual = new.size, system.noise
    values, vectors = np.linalg.eigh(psi)
    errors = np.diag(np.sqrt(system.errors))[:, system.errors > 0]
    # A residual is its own noise, plus its gain times `passed`, plus `own`: unit normal sources
    # that the other residuals share, namely the latents and the errors of measurement.
    hidden = np.hstack([system.loadings @ (vectors * np.sqrt(values.clip(min=0))), system.local])
    passed = np.hstack([hidden, -system.weights.T @ errors])
    own = np.hstack([0 * hidden, errors])
    spread = gains[:, None] * passed + own
    covariance = np.diag(noise) + spread @ spread.T
    precision, caused = np.linalg.inv(covariance), system.weights.T @ new.root
    residuals = new.root - gains[:, None] * caused
    white, pulled, diagonal = precision @ residuals, precision @ spread, precision.diagonal()
    unknown = np.eye(spread.shape[1]) - spread.T @ pulled

    def from_others(part: np.ndarray) -> np.ndarray:
        own_share = np.vecdot(part, pulled) / diagonal
        return part @ (spread.T @ white) - own_share[:, None] * white

    def left_over(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.vecdot(a @ unknown, b) + np.vecdot(a, pulled) * np.vecdot(b, pulled) / diagonal

    signal, response = caused + from_others(passed), new.root - from_others(own)
    ss, sr = np.vecdot(signal, signal), np.vecdot(signal, response)
    # In a loop a gain also changes the Jacobian, by as much as comes back to the variable.
    unmixing = np.eye(len(noise)) - gains[:, None] * system.weights.T
    returned = np.linalg.solve(unmixing.T, system.weights).diagonal()
    aim, pull = sr - n * returned / diagonal, new.straying.of_gain * diagonal
    fitted, strayed = (aim + usual / 2) / (ss + usual), (1 + pull * aim) / (1 + pull * ss)
    of_gain = (strayed - 1) ** 2 / new.straying.of_gain + np.log1p(pull * ss)
    slopes = np.where(_STATES & GAIN > 0, fitted, strayed * (_STATES & CUT == 0))
    squares = np.maximum(np.vecdot(response, response) - 2 * slopes * sr + slopes**2 * ss, 0)
    shared = slopes**2 * left_over(passed, passed) + 2 * slopes * left_over(passed, own)
    shared = np.maximum(shared + left_over(own, own), 0)
    free = (squares + _PRIOR_ROWS * (usual + shared)) / (n + _PRIOR_ROWS) - shared
    padded = (free[0] + shared[0]) * n  # the squares, which must not vanish here either
    tied, of_noise = new.straying.strayed_variances(padded, n, usual, shared[0])
    noises = np.where(_STATES & VARIANCE > 0, np.maximum(free, _LEAST_NOISE * usual), tied)
    straying = of_gain * (_STATES & (GAIN | CUT) == 0) + of_noise * (_STATES & VARIANCE == 0)
    deviances = n * np.log(noises + shared) + squares / (noises + shared) + straying
    deviances -= 2 * n * np.log(np.maximum(1 - (slopes - gains) * returned, _LEAST_NOISE))
    log_det = np.linalg.slogdet(covariance)[1] - 2 * np.linalg.slogdet(unmixing)[1]
    whole = n * log_det + (residuals * white).sum()
    return _Fits(deviances, straying, noises, slopes, float(whole))


def _mean(
    system: Untouched,
    new: Condition,
    psi: np.ndarray,
    noise: np.ndarray,
    drifts: np.ndarray,
    shifted: np.ndarray,
    noises: np.ndarray,
) -> _Fits:
    """Gains play no part, since a variable with a gain of its own has a free mean."""
    unmixing, loadings, per_row = system.unmixing, system.loadings, 1 / new.measured.clip(min=1)
    residuals = unmixing @ new.mean - system.intercepts
    wide = 1 + float((new.mean**2).max())  # the prior variance of a shift, as in the fit
    by_state = noise * per_row + drifts + wide * shifted
    rest = system.noise * new.drift + new.weight_variance + 1e4 * wide * ~new.uses_mean
    rest += new.terms.of_gain * new.mean**2 @ system.weights**2
    covariance = np.diag(by_state + rest)
    covariance += loadings @ (psi * per_row.min() + new.batch * np.eye(len(psi))) @ loadings.T
    covariance += per_row.min() * system.local @ system.local.T
    covariance += unmixing * (system.errors * (per_row + new.drift)) @ unmixing.T
    precision = np.linalg.inv(covariance)
    shifts = precision @ residuals / precision.diagonal() * new.uses_mean
    variances = np.maximum(1 / precision.diagonal() - by_state, rest)
    variances = variances + noises * per_row + wide * (_STATES & MEAN)
    widened = variances + new.terms.drift * (system.noise + system.errors) * (per_row + new.drift)
    freedom = new.drift_freedom * (variances / (system.noise * new.drift)) ** 2  # Satterthwaite
    deviances, alike = new.terms.strayed_means(shifts, widened, freedom)
    is_shifted = _STATES & MEAN > 0
    alike = np.where(is_shifted, widened, np.maximum(alike, variances))
    normal = np.log(alike) + shifts**2 / alike
    deviances = np.where(is_shifted, normal, deviances)
    whole = np.linalg.slogdet(covariance)[1] + residuals @ precision @ residuals
    return _Fits(deviances, deviances - normal, alike - variances, shifts, float(whole))
