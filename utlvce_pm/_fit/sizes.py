"""What the means say of variances: their part of Fisher's information, taken as independent."""

from __future__ import annotations

import numpy as np

from utlvce_pm._kernels import kernel
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import CENTRE, DRIFT, Constants, Fields, mean_variances
from utlvce_pm._model.parameters import Parameters


def add_sizes(
    shared: np.ndarray,
    own: np.ndarray,
    layout: Layout,
    x: Fields,
    model: Parameters,
    precisions: np.ndarray,
) -> None:
    """Add it to the blocks of an `Information`. `precisions` are those of the means' residuals."""
    moments = layout.moments
    terms, offsets, noise = map(layout.places, ("mean_terms", "drift_offsets", "log_noise"))
    variances, unit = terms[:CENTRE], moments.total**-0.5
    shares = _shares_of_variance(x, layout.constants, precisions) * unit
    sampling = model.noise * moments.mean_scales * precisions * unit

    flat = shares.transpose(1, 0, 2).reshape(CENTRE, -1)
    shared[variances[:, None], variances] += np.tril(flat @ flat.T)
    with_drift, with_noise = (
        np.einsum("ej,ekj->jk", a, shares) for a in (shares[:, DRIFT], sampling)
    )
    shared[offsets[:, None], variances] += with_drift
    shared[offsets, offsets] += with_drift[:, DRIFT]
    shared[variances, noise[:, None]] += with_noise
    shared[offsets, noise] += with_noise[:, DRIFT]
    shared[noise, noise] += (sampling**2).sum(axis=0)
    block, places = layout.blocks["log_shift"], layout.places("log_shift")
    own[places - layout.n_shared, places - layout.own_starts[block.owners]] += (
        sampling.ravel()[block.cells] ** 2
    )

    on_centre = np.vdot(precisions, layout.constants.shift_scales**2)
    shared[terms[CENTRE], terms[CENTRE]] += 2 * on_centre / moments.total
    strengths, batch = precisions @ model.loadings**2 * model.batch, layout.places("log_batch")
    shared[batch, batch] += (strengths.clip(max=1) ** 2).sum() / moments.total


@kernel
def _shares_of_variance(x: Fields, c: Constants, precisions: np.ndarray) -> np.ndarray:
    """(environment, part, variable): each of `mean_variances` over the whole variance."""
    m, p = precisions.shape
    shares = np.empty((m, CENTRE, p))
    for e in range(m):
        parts = mean_variances(x, c, e)
        for k in range(CENTRE):
            for i in range(p):
                shares[e, k, i] = parts[k, i] * precisions[e, i]
    return shares
