"""The total effect of the fitted model, as a DoWhy estimator."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import sympy
from dowhy.causal_estimator import CausalEstimate, CausalEstimator
from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand
from scipy.stats import norm

import utlvce_pm as ut
from utlvce_dowhy._frames import environment_column
from utlvce_dowhy._graph import KEY, Source, best_result
from utlvce_dowhy._names import spelt_as
from utlvce_dowhy._refits import effect_in, fingerprint

METHOD = f"{KEY}.latent_scm"
_FEW_LEVELS = 10
_ASSUMPTIONS = {
    "Linearity": "Each variable is linear in its parents and the hidden causes, at equilibrium.",
    "Invariance": "Environments change only the hidden causes and the variables that they disturb.",
    "Dense confounding": "Hidden causes are few and act on many variables; the graph is sparse.",
    "Structure": "The graph and targets are right. The standard error ignores their uncertainty.",
}


def with_latent_estimand(estimand: IdentifiedEstimand, source: Source) -> IdentifiedEstimand:
    """Add the effect that the linear model identifies to those that the graph alone does."""
    result = best_result(source.answer)
    treatments, outcomes = estimand.treatment_variable, estimand.outcome_variable
    if result is None or len(treatments) != 1 or len(outcomes) != 1:
        return estimand
    mean = sympy.Symbol(f"E[{outcomes[0]}|do({treatments[0]})]")
    variables = result.fit.data.variables
    entry = {
        "estimand": sympy.Derivative(mean, sympy.Symbol(str(treatments[0]))),
        "assumptions": dict(_ASSUMPTIONS),
        "source": Source(result, source.environment),
        "ends": tuple(spelt_as(name, variables, "the model") for name in (*treatments, *outcomes)),
    }
    estimand.estimands = {**(estimand.estimands or {}), KEY: entry}
    # Refuters look up an adjustment set for the estimand's latest method, identified or not.
    if not estimand.backdoor_variables:
        estimand.backdoor_variables, estimand.default_backdoor_id = {KEY: [], "backdoor": []}, KEY
    if not estimand.general_adjustment_variables:
        estimand.general_adjustment_variables, estimand.default_adjustment_set_id = {KEY: []}, KEY
    return estimand


class LatentScmEstimator(CausalEstimator):
    """Reads the effect from the UT-LVCE model. On other rows it refits the same structure.

    For DoWhy's functional API, pass it to `estimate_effect` with `identifier_name="utlvce"`.

    Parameters
    ----------
    identified_estimand
        From `identify_effect`. It gains the estimand "utlvce".
    result, environment
        A `Result`, `Posterior` or `Fit`, and the column that names the environments, if several
        could. An estimand from `causal_model` or after `learn_graph` brings both along.
    """

    def __init__(
        self,
        identified_estimand: IdentifiedEstimand,
        result: Any = None,
        environment: Hashable | None = None,
        **options: Any,
    ) -> None:
        estimand = identified_estimand
        if result is not None:
            with_latent_estimand(estimand, Source(result, environment))
        if KEY not in (estimand.estimands or {}):
            raise ut.InputError(
                f"{METHOD} needs one treatment, one outcome and a fitted UT-LVCE model; a bare "
                "graph or class has no weights. Use causal_model or learn_graph('utlvce'), or pass "
                "result= to the estimator (in method_params, for CausalModel.estimate_effect)."
            )
        estimand.set_identifier_method(KEY)
        if estimand.no_directed_path:
            # DoWhy would answer 0 unasked, though other members of the class may have a path.
            estimand = copy.copy(estimand)
            estimand.no_directed_path = False
        super().__init__(estimand, **options)
        self._source, self._ends = (estimand.estimands[KEY][part] for part in ("source", "ends"))
        self._effect_modifier_names: list[str] = []  # a linear effect is the same for everyone
        self._original: np.ndarray | None = None
        self._ranges: dict[tuple[int, float], np.ndarray] = {}

    def get_new_estimator_object(self, *arguments: Any, **options: Any) -> LatentScmEstimator:
        """Refuters fit such a copy, which can then tell what they have altered."""
        made = super().get_new_estimator_object(*arguments, **options)
        made._original = getattr(self, "_fingerprint", None)
        return made

    def fit(self, data: pd.DataFrame, effect_modifier_names: Any = None) -> LatentScmEstimator:
        """Use the result as it is if these are its rows, and otherwise refit it to them."""
        result, altered = self._source.answer, set()
        variables = result.fit.data.variables
        if result.fit.data.ranks and self._original is None:
            _check_graded(data, self._ends[0])
        if self._source.environment is None:
            self._source = Source(result, environment_column(data, result.fit.data))
        else:
            label = spelt_as(self._source.environment, data.columns, "environment")
            self._source = Source(result, label)
        self._fingerprint, self._ranges = fingerprint(data, variables), {}
        if self._original is not None:
            same = np.isclose(self._fingerprint, self._original, rtol=1e-9, atol=0)
            altered = {variables[j] for j in np.flatnonzero(~same)}
        self._effect = effect_in(data, self._source, self._ends, self._target_estimand, altered)
        return self

    def estimate_effect(
        self,
        data: pd.DataFrame,
        treatment_value: Any = 1,
        control_value: Any = 0,
        target_units: Any = "ate",
        **_: Any,
    ) -> CausalEstimate:
        """The total effect of the step from `control_value` to `treatment_value`."""
        self.update_input(treatment_value, control_value, target_units)
        self._step = float(np.squeeze(treatment_value) - np.squeeze(control_value))
        estimand, (lower, upper) = self._target_estimand, self._range(self._effect)
        formulas = self._source.answer.fit.data.transforms
        scales = "".join(f"\n{n} is taken as {formulas[n]}" for n in self._ends if n in formulas)
        if self._source.answer.fit.data.ranks:
            scales = "\nThe treatment and the outcome are in normal scores, not in their own units"
        estimate = CausalEstimate(
            data,
            estimand.treatment_variable,
            estimand.outcome_variable,
            self._step * self._effect.value,
            estimand,
            "The sum over paths of the products of their weights, with the treatment held.\n"
            f"Range over the equivalence class: {lower:.6g} to {upper:.6g}{scales}",
            control_value,
            treatment_value,
            lower=lower,
            upper=upper,
        )
        estimate.add_estimator(self)
        return estimate

    def _range(self, effect: ut.Effect) -> list[float]:
        return sorted(self._step * end + 0.0 for end in (effect.lower, effect.upper))

    def _estimate_std_error(self, method: Any = None, **_: Any) -> float:
        return abs(self._step) * self._effect.standard_error

    def _estimate_confidence_intervals(
        self, confidence_level: float, method: Any = None, **_: Any
    ) -> tuple[float, float]:
        """From the lowest to the highest end of any member's own interval."""
        values, errors = np.transpose(self._effect.over_class)
        margins = norm.ppf((1 + confidence_level) / 2) * errors
        ends = self._step * np.array([values - margins, values + margins]) + 0.0
        return float(ends.min()), float(ends.max())

    def _estimate_confidence_intervals_with_bootstrap(
        self,
        data: pd.DataFrame,
        estimate_value: float,
        confidence_level: float,
        num_simulations: int | None = None,
        sample_size_fraction: float | None = None,
    ) -> tuple[float, float]:
        """Percentiles of each end of the range over the class, with rows drawn by environment."""
        if self._source.answer.fit.data.serial is not False:  # resampling would undo the order
            return self._estimate_confidence_intervals(confidence_level)
        count = num_simulations or self.num_simulations
        fraction = sample_size_fraction or self.sample_size_fraction
        if (count, fraction) not in self._ranges:
            label = self._source.environment
            groups = data if label is None else data.groupby(label, observed=True)
            draws = (
                groups.sample(frac=fraction, replace=True).reset_index(drop=True)
                for _ in range(count)
            )
            question = self._source, self._ends, self._target_estimand
            ranges = [self._range(effect_in(rows, *question, set())) for rows in draws]
            self._ranges[count, fraction] = np.transpose(ranges)
        (lower, upper), tail = self._ranges[count, fraction], (1 - confidence_level) / 2
        return float(np.quantile(lower, tail)), float(np.quantile(upper, 1 - tail))

    def _test_significance(self, estimate_value: float, method: Any = None, **_: Any) -> Any:
        """Of the member of the class whose effect is the least significant."""
        scores = [abs(value) / error if error else 0 for value, error in self._effect.over_class]
        return {"p_value": float(2 * norm.sf(min(scores))) if self._step else 1.0}

    def _test_significance_with_bootstrap(self, *arguments: Any, **options: Any) -> Any:
        if any(value == 0 for value, _ in self._effect.over_class):  # a member has no such path
            return {"p_value": 1.0}
        if self._source.answer.fit.data.serial is not False:
            return self._test_significance(self._effect.value)
        return super()._test_significance_with_bootstrap(*arguments, **options)


def _check_graded(data: pd.DataFrame, treatment: Hashable) -> None:
    """DoWhy would report a step in the score as the step from one level to the next."""
    if (levels := data[spelt_as(treatment, data.columns, "treatment")].nunique()) <= _FEW_LEVELS:
        raise ut.InputError(
            f"The treatment {treatment!r} has {levels} levels. With ranks=True the model has the "
            "effect of a continuous quantity behind them, and not that of switching the level. If "
            "the level itself acts, as a drug that is given or not does, leave out ranks=True: the "
            "estimate is then for one step, in the outcome's units. For the quantity's effect in "
            "normal scores, use result_of(model).effect(treatment, outcome)."
        )
