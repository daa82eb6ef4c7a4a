"""How far the data's covariances lie from a fitted model's, beyond what chance explains."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.residuals import Residuals
from utlvce_pm._graphs.interventions import CUT

_CHANCE = 4.0  # standard errors


@dataclass(frozen=True)
class Misfit:
    """The partial correlations between the residuals that the model does not expect.

    Sizes are root mean squares with the sampling error taken off, so they do not shrink with few
    rows or grow with many. They count only what exceeds chance by a wide margin.
    """

    overall: float
    by_environment: np.ndarray
    by_pair: np.ndarray  # (variable, variable), over all environments
    by_variance: np.ndarray  # (environment, variable): likewise for the log of each variance
    least_overall: float  # the smallest sizes that these rows could have shown
    least_by_pair: float

    @classmethod
    def of(cls, estimate: Estimate) -> Misfit:
        layout, parameters = estimate.layout, estimate.parameters
        moments, rows = layout.moments, Residuals.of_rows(layout, estimate.fields)
        (m, p), sizes = parameters.noise.shape, moments.sizes
        # Heavy tails that the variables share make every correlation noisier, and so does a
        # covariance that had to be pieced together from incomplete rows.
        inflation = 1 + float(moments.kurtosis.min()) / 3
        seen = (moments.measured >= 1) & ~(
            (parameters.noise < 1e-3) & (layout.structure.interventions & CUT > 0)
        )
        excess, weight = np.zeros((p, p)), np.zeros((p, p))
        spread, totals = np.zeros((p, p)), np.zeros((m, 2))
        ratios = np.ones((m, p))
        for e, n in enumerate(sizes):
            unit = 1 / np.sqrt(rows.precisions[e])
            white = rows.white[:, moments.starts[e] : moments.starts[e + 1]] * unit[:, None]
            observed, expected = white @ white.T / n, _precision(estimate, e) * np.outer(unit, unit)
            ratios[e] = np.where(seen[e], np.maximum(observed.diagonal(), 1e-12), 1.0)
            counted = np.outer(seen[e], seen[e]) & ~np.eye(p, dtype=bool)
            chance = inflation * (np.outer(ratios[e], ratios[e]) + expected**2) / n * counted
            beyond = (observed - expected) ** 2 * counted - chance
            excess, weight, spread = (
                excess + n * beyond,
                weight + n * counted,
                spread + 2 * (n * chance) ** 2,
            )
            totals[e] = beyond.sum(), 4 * (chance**2).sum()

        pairs = np.maximum(seen.sum(axis=1) * (seen.sum(axis=1) - 1), 1)
        # Each of many pairs gets a chance to stand out, and a sum of few squares has a long tail.
        tail = np.log(p * p * 50)
        margin = np.sqrt(2 * tail * spread) + 2 * tail * np.sqrt(spread / (2 * m))
        overall = _beyond(
            sizes @ totals[:, 0], _CHANCE * np.sqrt(sizes**2 @ totals[:, 1]), sizes @ pairs
        )
        # The same margins, for a model that is right. A lone row shows no covariance.
        shown = max(int((moments.rows > 1).sum()), 1)
        least_overall = 2 * _CHANCE * np.sqrt(shown / pairs.mean())
        least_by_pair = 2 * (np.sqrt(tail * shown) + tail)
        logs, variance = np.log(ratios), (2 + moments.kurtosis) / sizes[:, None]
        evidence = 2 * (ratios - 1 - logs) / variance
        return cls(
            float(overall),
            _beyond(totals[:, 0], (_CHANCE + np.log(m) / 2) * np.sqrt(totals[:, 1]), pairs),
            _beyond(excess, margin, np.maximum(weight, 1e-12)),
            np.where(evidence > 2 * np.log(m * p * 1e4), logs, 0.0),
            float(np.sqrt(inflation * least_overall / sizes.sum())),
            float(np.sqrt(inflation * least_by_pair / sizes.sum())),
        )

    @property
    def is_within_chance(self) -> bool:
        return self.overall == 0


def _beyond(excess: np.ndarray, margin: np.ndarray, count: np.ndarray) -> np.ndarray:
    return np.sqrt(np.where(excess > margin, excess, 0.0) / count)


def _precision(estimate: Estimate, e: int) -> np.ndarray:
    """S^-1 in one environment."""
    parameters = estimate.parameters
    noise, gains = parameters.noise[e], parameters.gains[e, :, None]
    spread = parameters.spread_in(e)
    if estimate.structure.noisy:
        unmix = np.eye(len(noise)) - gains * parameters.weights.T
        return np.linalg.inv(
            np.diag(noise) + spread @ spread.T + unmix * parameters.errors @ unmix.T
        )
    weighted = spread / noise[:, None]
    inner = np.eye(spread.shape[1]) + spread.T @ weighted
    return np.diag(1 / noise) - weighted @ np.linalg.solve(inner, weighted.T)
