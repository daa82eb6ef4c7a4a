"""Variables that are flat until something disturbs them, such as a service's availability.

An environment that holds a variable constant has usually cut it from its causes. Where being flat
is the variable's undisturbed state, it is the environments in which it moves that did something.
Such a variable is given a faint noise in every environment, so that it has a density at rest. So is
one whose difference from another is flat.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from utlvce_pm._data.provenance import Record, restored, stored
from utlvce_pm._data.roots import pooled_covariance, thinned

FAINT = 0.01  # of the variable's standard deviation over all rows
SAME = 1e-10  # one less the correlation of duplicates; rounding explains no more
_FEWEST_REPLICATES = 4


class Statistics(Protocol):
    variables: tuple[Hashable, ...]
    sizes: np.ndarray
    means: np.ndarray
    _provenance: dict[str, Any]

    @property
    def _variances(self) -> np.ndarray: ...

    @property
    def _flat(self) -> np.ndarray: ...

    def _root(self, e: int) -> np.ndarray: ...

    def _with(self, **changes: Any) -> Self: ...


_Data = TypeVar("_Data", bound=Statistics)


def usually_flat(sizes: np.ndarray, means: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """The variables that are flat at one value in most rows, or in most environments."""
    found = np.zeros(flat.shape[1], dtype=bool)
    for j in np.flatnonzero(flat.any(axis=0)):
        levels = np.unique(means[flat[:, j], j], return_inverse=True)[1]
        rows, count = np.bincount(levels, sizes[flat[:, j]]).max(), np.bincount(levels).max()
        found[j] = 2 * rows > sizes.sum() or 2 * count > len(sizes)
    return found


def with_resting(data: _Data, baseline: int | None) -> _Data:
    """Those variables rest that are flat in the baseline; without one, those usually flat."""
    flat = data._flat
    rests = usually_flat(data.sizes, data.means, flat) if baseline is None else flat[baseline]
    if not (rests := rests | flat.all(axis=0)).any():
        return data
    shares = data.sizes / data.sizes.sum()
    spreads = np.sqrt(shares @ (data._variances + (data.means - shares @ data.means) ** 2))
    found = [[stored(data.variables[j]), FAINT * float(spreads[j])] for j in np.flatnonzero(rests)]
    return resting_alike(data, {"resting": found})


@np.errstate(all="ignore")
def with_twins_apart(data: _Data) -> _Data:
    """Twins are duplicates within each environment, with an offset that some environment changes.

    That change is a disturbance of one of them, so neither can be set aside.
    """
    sizes, m = data.sizes, len(data.sizes)
    if m == 1 or sizes.sum() - m < max(_FEWEST_REPLICATES, len(data.variables) + 2):
        return data
    within = pooled_covariance(sizes, [data._root(e) for e in range(m)])
    steps = data.means - sizes @ data.means / sizes.sum()
    whole = within + (steps.T * sizes) @ steps / sizes.sum()
    twins = np.tril(_are_duplicates(within) & ~_are_duplicates(whole)).any(axis=1)
    found = [
        [stored(data.variables[j]), FAINT * float(np.sqrt(within[j, j]))]
        for j in np.flatnonzero(twins)
    ]
    return resting_alike(data, {"resting": found})


def resting_alike(data: _Data, record: Record) -> _Data:
    """With the noise that `record` gave its resting variables, unless they have it already."""
    done = data._provenance.get("resting", [])
    place = {str(name): j for j, name in enumerate(data.variables)}
    wanted = place.keys() - {str(restored(name)) for name, _ in done}
    entries = [entry for entry in record.get("resting", ()) if str(restored(entry[0])) in wanted]
    if not entries:
        return data
    noise = np.zeros((len(entries), len(place)))
    for row, (name, spread) in zip(noise, entries, strict=True):
        row[place[str(restored(name))]] = spread
    roots = tuple(_noisier(data._root(e), noise, int(n)) for e, n in enumerate(data.sizes))
    record = data._provenance | {"resting": [*done, *entries]}
    return data._with(_roots=roots, _rows=None, _provenance=record)


def _are_duplicates(covariance: np.ndarray) -> np.ndarray:
    spreads = np.sqrt(covariance.diagonal())
    return np.asarray(np.abs(covariance / spreads / spreads[:, None]) > 1 - SAME)


def _noisier(root: np.ndarray, noise: np.ndarray, n: int) -> np.ndarray:
    if min(len(root) + len(noise), root.shape[1]) < n:
        return thinned(np.vstack([root, noise]))
    # Few rows have no dimension to spare, so the noise takes chance directions, as real noise does.
    rank = max(len(root), n - 1)
    directions = np.random.default_rng(n).standard_normal((rank, len(noise)))
    directions /= np.linalg.norm(directions, axis=0)
    return np.pad(root, ((0, rank - len(root)), (0, 0))) + directions @ noise
