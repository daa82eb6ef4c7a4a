"""What a saved file holds, key by key, and the way back. docs/saving.md describes it.

Every key is written out here, so that renaming something inside cannot change users' files.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from utlvce_pm._data.environments import Environments
from utlvce_pm._fit.disturbances import Disturbances
from utlvce_pm._fit.misfit import Misfit
from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.score import Point
from utlvce_pm._model.latents import LatentForm
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Parameters, Structure
from utlvce_pm._model.variant import Variant
from utlvce_pm._results.fit import Fit
from utlvce_pm._results.fit_check import FitCheck
from utlvce_pm._results.tables import axis
from utlvce_pm._search.penalty import Penalty

Contents = dict[str, Any]


def fit_contents(fit: Fit) -> Contents:
    data, structure, parameters = fit.data, fit._structure, fit._parameters
    variant, found, check = fit._variant, fit._disturbances, fit.check
    roots = [data._root(e) for e in range(len(data))]
    return {
        "warnings": list(fit.warnings),
        "data": {
            "variables": list(data.variables),
            "names": list(data.names),
            "sizes": data.sizes,
            "means": data.means,
            "roots": np.vstack(roots),
            "ranks": np.array([len(root) for root in roots]),
            "kurtosis": data._kurtosis,
            "observed": data._observed,
            "provenance": data._provenance,
        },
        "latent_form": {"pattern": fit._form.pattern, "bounds": fit._form.bounds},
        "variant": {
            "by_pair": variant.by_pair,
            "models_means": variant.models_means,
            "baseline": variant.baseline,
        },
        "structure": {
            "dag": structure.graph,
            "interventions": structure.interventions,
            "n_latents": structure.n_latents,
            "measurement_noise": structure.noisy,
            "spared": structure.spared,
            "free_means": structure.free_means,
            "trust": structure.trust if structure.trust < np.inf else None,
            "slow": structure.slow,
            "confounded_pairs": structure.pairs,
        },
        "parameters": _parameter_contents(parameters),
        "mode": fit._mode
        and {
            "log_posterior": fit._mode.log_posterior,
            "parameters": _parameter_contents(fit._mode.parameters),
        },
        "edge_log_odds": fit._edge_odds,
        "interventions": {
            "states": found.states,
            "shifts": found.shifts,
            "variance_ratios": found.variance_ratios,
            "sizes": found.sizes,
            "evidence": found.evidence,
            "negligible": found.negligible,
            "means": found.means,
        },
        "check": {
            "verdict": check.verdict,
            "misfit": check.misfit,
            "worst_environments": check.worst_environments,
            "worst_pairs": check.worst_pairs,
            "remedy": check.remedy,
            "mean_misfit": check.mean_misfit,
            "curved_pairs": check.curved_pairs,
            "misses_covariances": check._misses_covariances,
        },
        "loss": fit.loss,
        "penalty": {
            "lambda_": fit.penalty.lambda_,
            "kappa": fit.penalty.kappa,
            "gamma": fit.penalty.gamma,
        },
        "converged": fit.converged,
    }


def _parameter_contents(parameters: Parameters) -> Contents:
    return {
        "weights": parameters.weights,
        "loadings": parameters.loadings,
        "noise": parameters.noise,
        "factors": parameters.factors,
        "gains": parameters.gains,
        "intercepts": parameters.intercepts,
        "measurement_variances": parameters.errors,
        "drift_offsets": parameters.drift_offsets,
        "slow_weights": parameters.slow_weights,
        "batch": parameters.batch,
        "mean_terms": parameters.mean_terms,
        "pair_loadings": parameters.pair_loadings,
    }


def fit_from(saved: Contents, version: int) -> Fit:
    form = LatentForm(saved["latent_form"]["pattern"], saved["latent_form"]["bounds"])
    if version == 2:
        saved = _from_version_2(saved)
    data, structure, parameters = (_version_1 if version == 1 else _version_3)(saved)
    m, p, h = len(data), len(data.variables), structure.n_latents
    arrays = structure.graph, parameters.weights, structure.interventions, parameters.noise
    shapes = [array.shape for array in (*arrays, data._variances, parameters.loadings)]
    if shapes != [(p, p)] * 2 + [(m, p)] * 3 + [(p, h)]:
        raise ValueError("The arrays disagree about their sizes.")

    if version == 1:  # it was always the paper's model, and held neither of these
        variant = Variant()
        estimate = Estimate.at(Layout(Moments.of(data).unbiased(), form, structure), parameters)
        found = Disturbances.of(estimate, variant, np.zeros((m, p), dtype=bool), False)
        check = FitCheck._of(Misfit.of(estimate), data.variables, data.names)
    else:
        variant = Variant(*_at(saved["variant"], "by_pair models_means baseline"))
        keys = "states shifts variance_ratios sizes evidence negligible means"
        found = Disturbances(*_at(saved["interventions"], keys))
        check = _check_from(saved["check"])
    if mode := saved.get("mode"):
        mode = Point(structure, _parameters_from(mode["parameters"]), -2 * mode["log_posterior"])
    return Fit(
        data,
        form,
        structure,
        parameters,
        loss=float(saved["loss"]),
        penalty=Penalty(*_at(saved["penalty"], "lambda_ kappa gamma")),
        converged=bool(saved["converged"]),
        warnings=tuple(saved["warnings"]),
        check=check,
        _variant=variant,
        _disturbances=found,
        _mode=mode,
        _edge_odds=saved.get("edge_log_odds"),
    )


def _check_from(saved: Contents) -> FitCheck:
    """Version 2 judged the covariances alone."""
    return FitCheck(
        *_at(saved, "verdict misfit worst_environments worst_pairs remedy"),
        mean_misfit=saved.get("mean_misfit", 0.0),
        curved_pairs=saved.get("curved_pairs", ()),
        _misses_covariances=saved.get("misses_covariances", saved["verdict"] != "good"),
    )


def table_contents(table: pd.DataFrame | None) -> Contents | None:
    if table is None:
        return None
    return {"index": table.index.tolist(), "columns": table.to_dict("list")}


def table_from(saved: Contents | None, name: str | None) -> pd.DataFrame | None:
    return None if saved is None else pd.DataFrame(saved["columns"], axis(saved["index"], name))


def _version_1(saved: Contents) -> tuple[Environments, Structure, Parameters]:
    keys = "variables names sizes means covariances kurtosis"
    data = Environments._from_statistics(*_at(saved["data"], keys))
    dag, targets, n_latents = _at(saved["structure"], "dag targets n_latents")
    parameters = Parameters.plain(*_at(saved["parameters"], "weights loadings noise factors"))
    return data, Structure.of_targets(dag, targets, len(data), n_latents), parameters


def _from_version_2(saved: Contents) -> Contents:
    """It had one drift, as a share of each noise variance, and no other error term.

    Where its means led, the rows counted for half a row and a straight line could miss by 15%.
    """
    variant, parameters = saved["variant"], saved["parameters"]
    drift, led = variant["drift"], variant["means_lead"]
    usual = parameters["noise"][0] / saved["interventions"]["variance_ratios"][0]
    has_means = saved["data"]["provenance"].get("means", True)
    return saved | {
        "variant": variant | {"models_means": drift is not None},
        "structure": saved["structure"]
        | {
            "free_means": variant["by_pair"] and has_means and drift is None,
            "trust": 0.5 if led else None,
            "slow": False,
            "confounded_pairs": None,
        },
        "parameters": parameters
        | {
            "drift_offsets": np.log(usual + parameters["measurement_variances"]),
            "slow_weights": 0 * parameters["weights"],
            "pair_loadings": None,
            "mean_terms": (np.log(drift or 1e-12), np.log(0.15**2 if led else 1e-12), 0.0, 0.0),
        },
    }


def _version_3(saved: Contents) -> tuple[Environments, Structure, Parameters]:
    part = saved["data"]
    roots = np.split(part["roots"], np.cumsum(part["ranks"])[:-1])
    variables, names, sizes, means = _at(part, "variables names sizes means")
    data = Environments._from_roots(variables, names, sizes, means, roots, part["kurtosis"])
    data = data._with(_observed=part["observed"], _provenance=part["provenance"])
    keys = "dag interventions n_latents measurement_noise spared free_means"
    trust, slow, pairs = _at(saved["structure"], "trust slow confounded_pairs")
    structure = Structure(*_at(saved["structure"], keys))
    structure = replace(structure, trust=trust or np.inf, slow=slow, pairs=pairs)
    return data, structure, _parameters_from(saved["parameters"])


def _parameters_from(saved: Contents) -> Parameters:
    keys = "weights loadings noise factors gains intercepts measurement_variances"
    return Parameters(
        *_at(saved, f"{keys} drift_offsets slow_weights batch mean_terms pair_loadings")
    )


def _at(saved: Contents, keys: str) -> Any:
    return [saved[key] for key in keys.split()]
