"""The total effect of the fitted model, as a DoWhy estimator."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import sympy
from dowhy.causal_estimator import CausalEstimate, CausalEstimator
from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand
from scipy.stats import norm

import utlvce_pm as ut
from utlvce_dowhy._frames import same_rows
from utlvce_dowhy._graph import KEY, Source, best_result
from utlvce_pm._data.names import positions

METHOD = f"{KEY}.latent_scm"
_ASSUMPTIONS = {
    "Linearity": "Each variable is linear in its parents and the hidden causes, with no cycles.",
    "Invariance": "Environments change only the variances of noise terms and of hidden causes.",
    "Dense confounding": "Hidden causes are few and act on many variables; the graph is sparse.",
    "Structure": "The graph and targets are right. The standard error leaves their doubt out.",
}


def with_latent_estimand(estimand: IdentifiedEstimand, source: Source) -> IdentifiedEstimand:
    """Add the effect that the linear model identifies to those that the graph alone does."""
    result = best_result(source.answer)
    treatments, outcomes = estimand.treatment_variable, estimand.outcome_variable
    if result is None or len(treatments) != 1 or len(outcomes) != 1:
        return estimand
    mean = sympy.Symbol(f"E[{outcomes[0]}|do({treatments[0]})]")
    entry = {
        "estimand": sympy.Derivative(mean, sympy.Symbol(str(treatments[0]))),
        "assumptions": dict(_ASSUMPTIONS),
        "source": Source(result, source.environment),
        "ends": positions([*treatments, *outcomes], result.fit.data.variables, "the model"),
    }
    estimand.estimands = {**(estimand.estimands or {}), KEY: entry}
    estimand.backdoor_variables = estimand.backdoor_variables or {}
    return estimand


class LatentScmEstimator(CausalEstimator):
    """Reads the effect from the UT-LVCE model. On other rows it refits the same structure.

    DoWhy derives this class's name from "latent_scm".
    """

    def __init__(self, identified_estimand: IdentifiedEstimand, **options: Any) -> None:
        super().__init__(identified_estimand, **options)
        if KEY not in (identified_estimand.estimands or {}):
            raise ut.InputError(
                f"{METHOD} needs one treatment, one outcome and a fitted UT-LVCE model. Use "
                "causal_model, or utlvce_dowhy.estimate_effect(model) after learn_graph, with a "
                "method that fits one: a bare graph or class, as from utlvce.imec, has no weights."
            )
        self._effect_modifier_names: list[str] = []  # a linear effect is the same for everyone

    def fit(self, data: pd.DataFrame, effect_modifier_names: Any = None) -> LatentScmEstimator:
        estimand = self._target_estimand
        source, ends = (estimand.estimands[KEY][part] for part in ("source", "ends"))
        columns = self._columns(data, source.answer.fit.data.variables, ends)
        cause, outcome = (columns[k] for k in ends)
        if data[cause].nunique() == 1:  # DoWhy's default placebo is a column of zeros
            self._effect = ut.Effect(cause, outcome, 0.0, 0.0, 0.0, 0.0)
            return self
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ut.DataWarning)  # given once, not for each simulation
            rows = ut.Environments(data, source.environment, columns=columns)
        result = (
            source.answer if same_rows(rows, source.answer.fit.data) else _refit(source, rows, ends)
        )
        self._effect = result.effect(*(result.fit.data.variables[k] for k in ends))
        return self

    def estimate_effect(
        self,
        data: pd.DataFrame,
        treatment_value: Any = 1,
        control_value: Any = 0,
        target_units: Any = "ate",
        **_: Any,
    ) -> CausalEstimate:
        self.update_input(treatment_value, control_value, target_units)
        self._step = float(np.squeeze(treatment_value) - np.squeeze(control_value))
        estimand, (lower, upper) = self._target_estimand, self._range()
        estimate = CausalEstimate(
            data,
            estimand.treatment_variable,
            estimand.outcome_variable,
            self._step * self._effect.value,
            estimand,
            "The sum over directed paths of the products of their weights.\n"
            f"Range over the equivalence class: {lower:.6g} to {upper:.6g}",
            control_value,
            treatment_value,
            lower=lower,
            upper=upper,
        )
        estimate.add_estimator(self)
        return estimate

    def _columns(
        self, data: pd.DataFrame, variables: Sequence[Hashable], ends: Sequence[int]
    ) -> list[Hashable]:
        """A refuter may swap the treatment or the outcome for a column, or add common causes."""
        estimand, names = self._target_estimand, list(variables)
        names[ends[0]], names[ends[1]] = (
            estimand.treatment_variable[0],
            estimand.outcome_variable[0],
        )
        known = set(map(str, variables))
        names += [name for name in estimand.backdoor_variables.get(KEY, ()) if name not in known]
        return list(data.columns[positions(names, list(data.columns), "the DataFrame")])

    def _range(self) -> list[float]:
        return sorted(self._step * end + 0.0 for end in (self._effect.lower, self._effect.upper))

    def _estimate_std_error(self, method: Any = None, **_: Any) -> float:
        return abs(self._step) * self._effect.standard_error

    def _estimate_confidence_intervals(
        self, confidence_level: float, method: Any = None, **_: Any
    ) -> tuple[float, float]:
        """The range over the class, widened by the sampling error."""
        margin = float(norm.ppf((1 + confidence_level) / 2)) * self._estimate_std_error()
        lower, upper = self._range()
        return lower - margin, upper + margin

    def _test_significance(self, estimate_value: float, method: Any = None, **_: Any) -> Any:
        """Of the member of the class whose effect is nearest to zero."""
        (lower, upper), error = self._range(), self._estimate_std_error()
        nearest = max(lower, -upper, 0)
        return {"p_value": float(2 * norm.sf(nearest / error)) if nearest and error else 1.0}


def _refit(source: Source, rows: ut.Environments, ends: Sequence[int]) -> ut.Result:
    from utlvce_pm._jobs.refit import refitted  # late, so that importing does not load PyMC

    return refitted(source.answer, rows, ends)
