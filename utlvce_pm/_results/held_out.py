"""How well a result, and three rules that need no graph, predict a condition that it never saw."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from utlvce_pm._data.environments import Environments
from utlvce_pm._data.names import positions
from utlvce_pm._data.roots import pooled_covariance
from utlvce_pm._results.result import Result

METHODS = ("model", "no change", "average response", "regression")
# Without a limit, every variable that the graph gets wrong would be excused as a target.
MOST_CHOSEN_TARGETS = 3
_MEDIAN_INFLATION = np.pi / 2  # the variance of a median over that of a mean


class Judge:
    """Everything here comes from the fitted data, and is in their standard deviations."""

    def __init__(self, result: Result, stated: Mapping[Hashable, Collection[Hashable]]) -> None:
        data, baseline = result.fit.data, result.fit._variant.baseline
        self._result, self._data, self._baseline = result, data, baseline
        self._scale = result.fit._moments.scale
        freedom = (data.sizes - 1).sum()
        self._usual_variances = (
            data.sizes @ data._variances / freedom if freedom else np.full(len(self._scale), np.nan)
        )
        self._rest, self._rest_noise = self._untouched()
        self._average = self._average_response(stated)

    def row(self, condition: Environments, stated: Sequence[Hashable]) -> dict[str, Any]:
        """The targets, each method's squared error, and how much of that is sampling noise."""
        variables = self._data.variables
        targets = stated or self._result.explain(condition)["variable"][:MOST_CHOSEN_TARGETS]
        measured = condition._observed[0] > 0
        # A target that never moved in the fitted data is no variable of theirs.
        is_target = np.array([name in set(targets) for name in variables])
        moved, scored = np.flatnonzero(is_target & measured), measured & ~is_target
        change = (condition.means[0] - self._rest) / self._scale
        predictions = (
            self._by_graph(moved, change[moved]),
            np.zeros(len(change)),
            self._average,
            self._by_regression(moved, change[moved]),
        )
        errors = (float(((change - each)[scored] ** 2).sum()) for each in predictions)
        noise = (self._noise_of_means(condition)[0] + self._rest_noise) / self._scale**2
        return {
            "targets": tuple(targets),
            "stated": bool(stated),
            **dict(zip(METHODS, errors, strict=True)),
            "noise": float(noise[scored].sum()),
        }

    def _untouched(self) -> tuple[np.ndarray, np.ndarray]:
        """The means that changes are taken from, and their sampling variance."""
        data, noise = self._data, self._noise_of_means(self._data)
        if data._provenance.get("changes"):
            return np.zeros(len(self._scale)), np.zeros(len(self._scale))
        if self._baseline is not None:
            return data.means[self._baseline], noise[self._baseline]
        of_mean = np.median(noise, axis=0) / len(data)
        return np.median(data.means, axis=0), _MEDIAN_INFLATION * of_mean

    def _average_response(self, stated: Mapping[Hashable, Collection[Hashable]]) -> np.ndarray:
        """Each variable's mean change over the treated conditions of which it is no target."""
        data = self._data
        responds = self._result.fit._disturbances.reported == 0
        for e, hit in zip(positions(stated, data.names, "stated"), stated.values(), strict=True):
            if hit:
                responds[e] = [name not in hit for name in data.variables]
        responds &= (np.arange(len(data)) != self._baseline)[:, None] & (data._observed > 0)
        changes = (data.means - self._rest) / self._scale
        return (changes * responds).sum(axis=0) / np.maximum(responds.sum(axis=0), 1)

    def _noise_of_means(self, data: Environments) -> np.ndarray:
        """(environment, variable). A lone row is taken to be as noisy as the fitted ones."""
        n = data.sizes[:, None]
        own = data._variances * n / np.maximum(n - 1, 1)
        return np.where(n > 1, own, self._usual_variances) / np.maximum(n * data._observed, 1)

    def _by_graph(self, moved: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """The `change` of `Result.predict`, without its intervals, which can take long."""
        total = self._result._predictor._total
        return amounts @ np.linalg.solve(total[np.ix_(moved, moved)], total[moved])

    def _by_regression(self, moved: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """Slopes in the baseline; or else within all conditions; or else between them."""
        data, e, scale = self._data, self._baseline, self._scale
        if e is not None and data.sizes[e] - 1 > len(moved):
            covariance = data._root(e)[:, moved].T @ data._root(e)
        elif (data.sizes - 1).sum() > len(moved):
            covariance = pooled_covariance(data.sizes, data._roots)[moved]
        else:
            centred = data.means - data.means.mean(axis=0)
            covariance = centred[:, moved].T @ centred
        covariance = covariance / np.outer(scale[moved], scale)
        return amounts @ np.linalg.pinv(covariance[:, moved]) @ covariance
