"""One (environment, variable) pair, given the variable's coefficients."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._graphs.interventions import CUT, GAIN, MEAN, VARIANCE
from utlvce_pm._kernels import lean_subroutine
from utlvce_pm._model.likelihood import NOISE_FLOOR
from utlvce_pm._posterior.regression import Regression
from utlvce_pm._posterior.state import log_normal

WIDER = 1.1  # than the normal approximation, as a proposal must not have the lighter tails


class Pair(NamedTuple):
    """The sums of `regression.summarise`, and what the environment adds to them."""

    yy: float
    yf: float
    ff: float
    y: float
    f: float
    size: float
    mean_scale: float  # zero where the means are not modelled
    drift: float
    shift_centre: float
    shift_variance: float


@lean_subroutine
def pair_at(r: Regression, j: int, e: int) -> Pair:
    sums, scale = r.sums, r.mean_scales[j, e] * (r.weights.shape[1] > len(r.sizes))
    return Pair(
        sums[e, 0], sums[e, 1], sums[e, 2], sums[e, 3], sums[e, 4], r.sizes[e], scale,
        r.drifts[j], r.shift_centres[e], r.shift_variances[e],
    )  # fmt: skip


@lean_subroutine
def squares(pair: Pair, gain: float) -> float:
    return max(pair.yy - 2 * gain * pair.yf + gain**2 * pair.ff, pair.size * NOISE_FLOOR)


@lean_subroutine
def pair_log_likelihood(pair: Pair, state: int, log_noise: float, gain: float) -> float:
    noise = NOISE_FLOOR + np.exp(log_noise)
    total = pair.size * np.log(noise) + squares(pair, gain) / noise
    if pair.mean_scale:
        variance = noise * pair.mean_scale + pair.drift + pair.shift_variance * (state & MEAN)
        residual = pair.y - gain * pair.f - pair.shift_centre * (state & MEAN)
        total += np.log(variance) + residual**2 / variance
    return -total / 2


@lean_subroutine
def proposed(
    pair: Pair,
    state: int,
    noise_prior: tuple[float, float],
    gain_prior: tuple[float, float],
    log_noise: float,
    gain: float,
    rng: np.random.Generator,
) -> tuple[float, float, float]:
    """The log noise variance and gain that `state` frees, and their log prior over proposal.

    They are drawn from about their conditional distribution if `gain` is NaN, and else kept.
    """
    draws, log_ratio = np.isnan(gain), 0.0
    if not state & VARIANCE:
        return noise_prior[0], 1.0, log_ratio
    if state & GAIN:
        least = squares(pair, pair.yf / (pair.ff + 1e-12))
        noise = (least + np.exp(noise_prior[0]) / (1 + pair.size)) / pair.size
        precision = pair.ff / noise + gain_prior[1] ** -2
        centre = (pair.yf / noise + gain_prior[0] / gain_prior[1] ** 2) / precision
        sd = WIDER / np.sqrt(precision)
        gain = centre + sd * rng.standard_normal() if draws else gain
        log_ratio = log_normal(gain, gain_prior[0], gain_prior[1]) - log_normal(gain, centre, sd)
    else:
        gain = 0.0 if state & CUT else 1.0
    precision = pair.size / 2 + noise_prior[1] ** -2
    seen = np.log(squares(pair, gain) / pair.size) + 1 / (1 + pair.size)
    centre = noise_prior[0] + (seen - noise_prior[0]) * pair.size / 2 / precision
    sd = WIDER / np.sqrt(precision)
    log_noise = centre + sd * rng.standard_normal() if draws else log_noise
    log_ratio += log_normal(log_noise, noise_prior[0], noise_prior[1])
    return log_noise, gain, log_ratio - log_normal(log_noise, centre, sd)


@lean_subroutine
def pair_log_evidence(
    pair: Pair, state: int, noise_prior: tuple[float, float], gain_prior: tuple[float, float]
) -> float:
    """Laplace's approximation to the likelihood, averaged over what `state` frees."""
    if not state & VARIANCE:
        return pair_log_likelihood(pair, state, noise_prior[0], 1.0)
    gain, occam = 0.0 if state & CUT else 1.0, 1 + pair.size / 2 * noise_prior[1] ** 2
    distance = 0.0
    if state & GAIN:
        information = pair.ff * pair.size / squares(pair, 1.0) * gain_prior[1] ** 2
        gain = (information * pair.yf / (pair.ff + 1e-12) + gain_prior[0]) / (information + 1)
        distance = ((gain - gain_prior[0]) / gain_prior[1]) ** 2 + np.log1p(information)
    change = (np.log(squares(pair, gain) / pair.size) - noise_prior[0]) * (1 - 1 / occam)
    distance += (change / noise_prior[1]) ** 2 + np.log(occam)
    return pair_log_likelihood(pair, state, noise_prior[0] + change, gain) - distance / 2
