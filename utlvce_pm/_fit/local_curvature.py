"""The information of a large model, with each variable's parameters taken by themselves.

Many variables show the latents almost exactly, and given those each equation is a regression of
its own. So little is lost, and the cost is linear in the parameters where `Curvature`'s is cubic.
It serves to steer and to screen, never for a standard error.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from utlvce_pm._fit.curvature import OwnBlocks
from utlvce_pm._fit.information import Information
from utlvce_pm._fit.residuals import Residuals
from utlvce_pm._model.blocks import NoiseShifts
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import BEND, Fields


class LocalInformation(Information):
    """It gives only the entries within one variable's equation, on request.

    `terms` are (equation, term), and each row's belong to one variable.
    """

    is_local = True
    _z: np.ndarray  # (direction, environment)
    _precisions: np.ndarray  # (variable, environment), of the means' residuals
    _weights: np.ndarray  # likewise, as a coefficient sees them

    def __init__(self, layout: Layout, vector: np.ndarray) -> None:
        super().__init__(layout, vector)
        # A gain also moves its environment's mean, which may say far more of it than a few rows.
        model, at, block = self.point.actual, layout.directions, layout.blocks["gains"]
        e, j = np.divmod(block.cells, layout.moments.n_variables)
        if self._z.size:
            signal = np.vecdot(model.lasting.weights.T[j], self._z.T[e, at.cause : at.latent])
            signal += np.vecdot(model.loadings[j], self._z.T[e, at.latent : at.loading])
            places = layout.places("gains")
            seats = places - layout.n_shared, places - layout.own_starts[e]
            self.own[seats] += self._precisions[j, e] * signal**2

    def within(self, terms: np.ndarray) -> np.ndarray:
        """(equation, term, term)."""
        u, v, _ = self.layout.term_table.terms[:, terms]
        return self._with(terms, u[:, 0], v, self._scales[0, terms])

    def across(self, terms: np.ndarray, causes: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """(equation, term): with a weight that each lacks."""
        return self._with(terms, effects, self.layout.directions.cause + causes[:, None], 1.0)[
            ..., 0
        ]

    def of_every_edge(self) -> np.ndarray:
        at = self.layout.directions
        return super().of_every_edge() + self._z[at.cause : at.latent] ** 2 @ self._weights.T

    def _with(
        self, terms: np.ndarray, j: np.ndarray, v: np.ndarray, scales: np.ndarray | float
    ) -> np.ndarray:
        mine, gram, at = self.layout.term_table.terms[1, terms], self.grams[0], j[:, None, None]
        a, b = mine[:, :, None], v[:, None]
        of_rows = (gram[at, at] * gram[a, b] + gram[at, b] * gram[a, at]) * 2
        of_rows *= self._scales[0, terms][:, :, None] * (scales + np.zeros(v.shape))[:, None]
        return of_rows + (self._z[mine] * self._weights[j, None]) @ self._z[v].mT

    def _of_means(
        self, x: Fields, residuals: Residuals | None, exact: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Keep z, and each residual's own precision."""
        moments, model = self.layout.moments, self.point.actual
        self._z, self._weights = np.empty((self.grams.shape[1], 0)), np.empty((len(x.log_noise), 0))
        if residuals is not None:
            # Where the bend makes the variance, a weight changes that too.
            usual = model.noise * moments.mean_scales + model.drifts
            bent = 2 * np.exp(x.mean_terms[BEND]) * (1 - usual * residuals.precisions).clip(0)
            self._precisions = 2 / moments.total * residuals.precisions.T
            self._weights = np.multiply(self._precisions, (model.gains**2 + bent).T, order="C")
            self._z = self._regressors(residuals).T.copy()
        return super()._of_means(x, None, exact)


class LocalCurvature:
    """H = the information + diag(`ridge`), as the inverse of one block for each variable.

    A last block has what belongs to no variable. Smaller blocks are padded with the identity.
    """

    def __init__(self, information: LocalInformation, ridge: np.ndarray) -> None:
        self.information, layout = information, information.layout
        n, p, table = layout.n_shared, layout.moments.n_variables, layout.term_table
        count, usual = table.starts[0], layout.places("log_noise")
        self._block = block = np.full(n, p)
        block[table.terms[2, :count]] = table.terms[0, :count]
        offsets = layout.places("drift_offsets")
        block[offsets] = np.arange(len(offsets))
        order, self._seat = np.argsort(block, kind="stable"), np.empty(n, int)
        self._seat[order] = np.arange(n) - block[order].searchsorted(block[order])
        size = self._seat.max() + 1

        places = table.terms[2, :count]
        self._terms = np.full((p + 1, size), -1)
        self._terms[block[places], self._seat[places]] = np.arange(count)
        blocks, is_term = np.zeros((p + 1, size, size)), self._terms[:p] >= 0
        blocks[:p] = information.within(self._terms[:p])

        # A variance is nearly independent of the coefficients, so it keeps only its diagonal.
        of_variances = blocks[self._at(usual, usual)]
        is_term[np.arange(p), self._seat[usual]] = False
        self._terms[:p][~is_term] = -1
        blocks[:p] *= is_term[:, :, None] & is_term[:, None]
        rows, columns, values = information.sizes
        kept = block[rows] == block[columns]
        np.add.at(
            blocks,
            (block[rows[kept]], self._seat[rows[kept]], self._seat[columns[kept]]),
            values[kept],
        )

        # A disturbed variance is the usual one times a shift, so the shifts are eliminated first.
        self._own = OwnBlocks(information, ridge[n:])
        self._shifts = layout.places("log_shift")
        self._usual = usual[cast(NoiseShifts, layout.blocks["log_shift"]).variables]
        on_shifts = self._own.information[self._shifts - n]
        self._follows = on_shifts / (on_shifts + ridge[self._shifts])
        diagonal = ridge[:n] - np.bincount(self._usual, self._follows * on_shifts, n)
        diagonal[usual] += of_variances
        diagonal[usual] = diagonal[usual].clip(ridge[usual] - blocks[self._at(usual, usual)] / 2)
        padded = np.ones((p + 1, size))
        padded[block, self._seat] = diagonal
        blocks += padded[:, :, None] * np.eye(size)
        blocks *= 1 + 1e-10 * np.eye(size)
        if not np.isfinite(blocks).all():
            raise FloatingPointError("The curvature of the loss is not finite.")
        self._inverses = np.linalg.inv(blocks)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """H^-1 vector."""
        n, padded = len(self._block), np.zeros(self._terms.shape)
        passed_on = np.bincount(self._usual, self._follows * vector[self._shifts], n)
        padded[self._block, self._seat] = vector[:n] - passed_on
        shared = np.einsum("jab,jb->ja", self._inverses, padded)[self._block, self._seat]
        whole = np.concatenate([shared, self._own.solve(vector[n:])])
        whole[self._shifts] -= self._follows * shared[self._usual]
        return whole

    def explained(self, causes: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """As `Curvature.explained`."""
        terms = self._terms[effects]
        across = self.information.across(terms, causes, effects) * (terms >= 0)
        return np.einsum("ka,kab,kb->k", across, self._inverses[effects], across)

    def covariances(self, places: np.ndarray) -> np.ndarray:
        """As `Curvature.covariances`, for rows of `places` that each belong to one variable."""
        return self._inverses[self._at(places[:, :, None], places[:, None])]

    def _at(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, ...]:
        return self._block[rows], self._seat[rows], self._seat[columns]
