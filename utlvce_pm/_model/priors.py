"""Independent normal priors on the free variables, which are standardised and unconstrained."""

from __future__ import annotations

import numpy as np

from utlvce_pm._model.parameters import Blocks, Layout

_WEIGHT_SD = 1.0
_LOADING_SD = 0.3
_LOG_NOISE_MEAN, _LOG_NOISE_SD = -0.7, 1.5
_LOG_SHIFT_SD = 0.6
_LOG_LATENT_SD, _LATENT_MIXING_SD = 0.7, 0.35


def normal_prior(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of every entry of the layout's vector."""
    m, p = layout.moments.n_environments, layout.moments.n_variables
    mean = np.zeros(layout.size)
    mean[layout.n_shared - p : layout.n_shared] = _LOG_NOISE_MEAN
    latent = np.full((m, layout.n_own - len(layout.targets)), _LATENT_MIXING_SD)
    latent[:, layout.slots.diagonal()] = _LOG_LATENT_SD
    spread = Blocks(
        np.full(layout.n_edges, _WEIGHT_SD),
        np.full((p, layout.structure.n_latents), _LOADING_SD),
        np.full(p, _LOG_NOISE_SD),
        np.full((m, len(layout.targets)), _LOG_SHIFT_SD),
        latent,
    )
    return mean, layout.join(spread)
