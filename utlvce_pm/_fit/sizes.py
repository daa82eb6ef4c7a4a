"""What the means say of variances: their part of Fisher's information, taken as independent."""

from __future__ import annotations

import numpy as np

from utlvce_pm._kernels import kernel
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import (
    CENTRE,
    DRIFT,
    Constants,
    Fields,
    drift_variances,
    mean_variances,
)
from utlvce_pm._model.parameters import Parameters


def of_sizes(
    own: np.ndarray, layout: Layout, x: Fields, model: Parameters, precisions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its rows, columns and values among the shared parameters. The rest is added to `own`.

    `precisions` are those of the means' residuals.
    """
    moments = layout.moments
    terms, offsets, noise = map(layout.places, ("mean_terms", "drift_offsets", "log_noise"))
    variances, unit = terms[:CENTRE], moments.total**-0.5
    shares = _shares_of_variance(x, layout.constants, precisions) * unit
    sampling = model.noise * moments.mean_scales * precisions * unit
    block, places = layout.blocks["log_shift"], layout.places("log_shift")
    own[places - layout.n_shared, places - layout.own_starts[block.owners]] += (
        sampling.ravel()[block.cells] ** 2
    )

    flat = shares.transpose(1, 0, 2).reshape(CENTRE, -1)
    with_drift, with_noise = (
        np.einsum("ej,ekj->jk", a, shares) for a in (shares[:, DRIFT], sampling)
    )
    on_centre = 2 * np.vdot(precisions, layout.constants.shift_scales**2) / moments.total
    strengths, batch = precisions @ model.loadings**2 * model.batch, layout.places("log_batch")
    on_batch = (strengths.clip(max=1) ** 2).sum() / moments.total
    every, with_every = np.tile(variances, len(noise)), offsets.repeat(CENTRE)
    across = [
        (with_every, every, with_drift.ravel()),
        (noise.repeat(CENTRE), every, with_noise.ravel()),
        (offsets, noise, with_noise[:, DRIFT]),
    ]
    entries = [
        *across,
        *((columns, rows, values) for rows, columns, values in across),
        (variances.repeat(CENTRE), np.tile(variances, CENTRE), (flat @ flat.T).ravel()),
        (offsets, offsets, with_drift[:, DRIFT]),
        (noise, noise, (sampling**2).sum(axis=0)),
        (terms[CENTRE:], terms[CENTRE:], [on_centre]),
        (batch, batch, [on_batch] * len(batch)),
    ]
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return rows, columns, values


@kernel
def _shares_of_variance(x: Fields, c: Constants, precisions: np.ndarray) -> np.ndarray:
    """(environment, part, variable): each of `mean_variances` over the whole variance."""
    (m, p), drifts = precisions.shape, drift_variances(x)
    shares = np.empty((m, CENTRE, p))
    for e in range(m):
        parts = mean_variances(x, c, e, drifts)
        for k in range(CENTRE):
            for i in range(p):
                shares[e, k, i] = parts[k, i] * precisions[e, i]
    return shares
