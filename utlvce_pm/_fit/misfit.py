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
        moments, rows = layout.moments, Residuals.of_rows(layout, estimate.fields, whole=True)
        (m, p), sizes = parameters.noise.shape, moments.sizes
        # Heavy tails that the variables share make every correlation noisier, and so does a
        # covariance that had to be pieced together from incomplete rows.
        inflation = 1 + float(moments.kurtosis.min()) / 3
        seen = (moments.measured >= 1) & ~(
            (parameters.noise < 1e-3) & (layout.structure.interventions & CUT > 0)
        )
        ratios = np.where(
            seen, np.maximum(rows.squares / rows.precisions / sizes[:, None], 1e-12), 1
        )
        excess, spread, totals = np.zeros((p, p)), np.zeros((p, p)), np.zeros((m, 2))
        for e, n in enumerate(sizes):  # in place, since a screen has many large matrices
            unit = seen[e] * np.sqrt(np.sqrt(n) / rows.precisions[e])
            white = rows.white[:, moments.spans[e]] * (unit / np.sqrt(n))[:, None]
            beyond, chance = white @ white.T, _off_diagonal_precision(estimate, e, unit)
            beyond -= chance
            beyond *= beyond
            chance *= chance * (inflation / n)
            chance += np.outer(inflation * ratios[e] * seen[e], ratios[e] * seen[e])
            beyond -= chance
            beyond.flat[:: p + 1] = chance.flat[:: p + 1] = 0
            excess += beyond
            chance *= chance
            spread += chance
            totals[e] = beyond.sum() / n, 4 * chance.sum() / n**2
        spread, weight = 2 * spread, (seen.T * sizes) @ seen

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


def _off_diagonal_precision(estimate: Estimate, e: int, unit: np.ndarray) -> np.ndarray:
    """S^-1 in one environment, with rows and columns times `unit`. Its diagonal means nothing."""
    parameters = estimate.parameters
    noise, gains = parameters.noise[e], parameters.gains[e, :, None]
    spread = parameters.spread_in(e)
    if estimate.structure.noisy:
        unmix = np.eye(len(noise)) - gains * parameters.weights.T
        covariance = np.diag(noise) + spread @ spread.T + unmix * parameters.errors @ unmix.T
        return np.linalg.inv(covariance) * np.outer(unit, unit)
    weighted = spread / noise[:, None]
    inner = np.eye(spread.shape[1]) + spread.T @ weighted
    weighted *= unit[:, None]
    return weighted @ np.linalg.solve(inner, -weighted.T)
