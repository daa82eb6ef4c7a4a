"""Random parts of every environment's rows, for judging how stable an answer is."""

from __future__ import annotations

import numpy as np

from utlvce_pm._data import splitting
from utlvce_pm._data.checks import FEWEST_TIES
from utlvce_pm._data.environments import Environments

_FEWEST = 2  # rows in a part, and in what it leaves out


def subsample_sizes(sizes: np.ndarray, fraction: float) -> np.ndarray:
    """An environment that is too small to split stays whole."""
    wanted = np.clip(np.round(sizes * fraction).astype(np.int64), _FEWEST, sizes - _FEWEST)
    return np.where(sizes < 2 * _FEWEST, sizes, wanted)


def subsample(data: Environments, fraction: float, seed: int, order: np.ndarray) -> Environments:
    """Without replacement, since repeated rows would make chance patterns look significant.

    The environments draw their rows in `order`, so that their place in the table is immaterial.
    """
    sizes, means, roots = data.sizes.copy(), data.means.copy(), list(data._roots)
    rng = np.random.default_rng(seed)
    for e, size in zip(order, subsample_sizes(data.sizes[order], fraction), strict=True):
        if size == sizes[e] or (size < FEWEST_TIES and data._flat[e].any()):
            continue
        parts, varies = np.array([size, sizes[e] - size]), ~data._flat[e]
        if data._rows is None:
            mean, root = splitting.split_moments(means[e], roots[e], parts, rng)[0]
        else:
            rows = splitting.split_rows(data._rows[e], parts, rng, data.serial is not False)[0]
            if not np.ptp(rows, axis=0)[varies].all():  # ties would understate the noise
                continue
            mean, root = splitting.moments(rows)
        sizes[e], means[e], roots[e] = size, mean, root * varies
    made = Environments._from_roots(data.variables, data.names, sizes, means, roots, data._kurtosis)
    return made._with(_observed=data._observed, _provenance=data._provenance)
