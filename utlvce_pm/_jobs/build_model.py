"""`build_model`: the PyMC model of one given graph."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pymc as pm

from utlvce_pm._data.environments import Environments
from utlvce_pm._data.options import InputOptions, Labels
from utlvce_pm._errors import InputError, warn
from utlvce_pm._fit.optimise import Estimate, minimise
from utlvce_pm._fit.regularisers import prior
from utlvce_pm._fit.residuals import Residuals
from utlvce_pm._fit.starts import canonical_latents
from utlvce_pm._graphs.arguments import generator
from utlvce_pm._jobs.fit import fitted
from utlvce_pm._jobs.problem import Problem
from utlvce_pm._model.latents import KnownPerturbations, LatentForm
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import BEND, CENTRE, DRIFT, SPREAD, drift_variances, mean_variances
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Parameters, Structure
from utlvce_pm._model.pymc_model import labelled_model
from utlvce_pm._model.variables import MeanStart
from utlvce_pm._parallel import one_thread
from utlvce_pm._results.fit import Fit
from utlvce_pm._results.result import Result


def build_model(
    data: Any,
    dag: Any = None,
    targets: Any = None,
    n_latents: int = 2,
    latent_covariance: str | KnownPerturbations = "full",
    *,
    environment: Labels = None,
    interventions: Any = None,
    measurement_noise: bool = False,
    feedback: bool | str = "auto",
    confounded_pairs: Any = (),
    priors: str = "weak",
    likelihood: str = "statistics",
    **options: Unpack[InputOptions],
) -> pm.Model:
    """The PyMC model of one graph, with the hidden causes marginalised, to sample or extend.

    The arguments are those of `fit`. Or pass a `Result` or a `Fit` alone, for the very model that
    it found, with its error terms and on its data.

    The free variables, `raw_*`, are standardised and unconstrained. `weights`, `edge_weights`,
    `noise_variances`, `intervention_strength` and `confounding` are in the data's units. So are
    `loadings` and `latent_covariances`, of which only the product `confounding` is identified.
    `interventions` add `gains`, `variance_ratios` and `mean_shifts`, and `measurement_noise` adds
    `measurement_variances`.

    The initial point is the mode; sample from it with `init="adapt_diag"`, since PyMC's default
    jitter can throw a chain into a minor mode.

    Parameters
    ----------
    priors
        "weak" puts normal priors on the free variables. "flat" puts none on those of the paper's
        model, so that `pm.find_MAP` reaches the loss of `fit` there; it cannot be sampled.
    likelihood
        What the variable `likelihood` observes. "statistics" is each environment's covariance,
        which is fast with any number of rows; `means` then observes the means, where they are
        modelled. "rows" is the rows one by one, in plain PyTensor, for `az.loo`, second
        derivatives and other samplers.
    """
    if priors not in ("weak", "flat"):
        raise InputError(f"priors is {priors!r}. Use 'weak' or 'flat'.")
    if likelihood not in ("statistics", "rows"):
        raise InputError(f"likelihood is {likelihood!r}. Use 'statistics' or 'rows'.")
    if isinstance(data, Result | Fit):
        if dag is not None or interventions is not None or environment is not None or options:
            raise InputError(
                "A result brings its own data, graph and interventions. Pass it alone, or pass "
                "result.fit.data in its place."
            )
        fit = data.fit if isinstance(data, Result) else data
        rows = _rows_of(fit.data) if likelihood == "rows" else None
        moments, start = fit._variant.applied(fit._moments), fit._parameters
        return _model_at(
            fit.data,
            moments,
            fit._form,
            fit._structure,
            start,
            fit._variant.by_pair,
            priors == "flat",
            rows,
        )
    if dag is None:
        raise InputError("build_model needs a graph, or a Result in place of the data.")
    by_pair = interventions is not None
    problem = Problem.of(
        data, environment, latent_covariance, by_pair=by_pair, options=options, feedback=feedback
    )
    rows = _rows_of(problem.data) if likelihood == "rows" else None
    structure = problem.structure(
        dag, targets, n_latents, interventions, measurement_noise, confounded_pairs
    )
    return model_of(problem, structure, priors == "flat", rows)


def model_of(
    problem: Problem,
    structure: Structure,
    flat: bool = False,
    rows: tuple[np.ndarray, ...] | None = None,
) -> pm.Model:
    """`structure` is in the canonical order, and the model in the user's."""
    warn(problem.data._warnings)
    with one_thread():
        best = fitted(problem, structure, generator(0))[0]
    back = np.argsort(problem.variable_order), np.argsort(problem.environment_order)
    moments = problem.score.moments if problem.by_pair else problem.moments
    return _model_at(
        problem.data,
        moments.permuted(*back),
        problem.form.permuted(back[1]),
        best.structure.permuted(*back),
        best.parameters.permuted(*back),
        problem.by_pair,
        flat,
        rows,
    )


def _model_at(
    data: Environments,
    moments: Moments,
    form: LatentForm,
    structure: Structure,
    start: Parameters,
    by_pair: bool,
    flat: bool,
    rows: tuple[np.ndarray, ...] | None,
) -> pm.Model:
    """It starts at the mode: zero loadings are a saddle point with minor modes nearby."""
    if rows is not None:  # they are independent, so their covariance is no draw about the model's
        structure = replace(structure, trust=np.inf)
    layout, start = Layout(moments, form, structure), canonical_latents(moments, form, start)
    mode = Estimate.at(layout, start)
    if not flat:
        with one_thread():
            mode = minimise(
                layout, start, tolerance=0.01 / moments.total, regulariser=prior(layout)
            )
    names = data.variables, data.names
    return labelled_model(
        layout, mode.vector, _mean_start(mode), *names, by_pair=by_pair, flat=flat, rows=rows
    )


def _rows_of(data: Environments) -> tuple[np.ndarray, ...]:
    if (data._observed < 1).any():
        raise InputError(
            "likelihood='rows' needs complete rows, and these have values that missing='model' "
            "filled in. Use missing='drop', or likelihood='statistics'."
        )
    if data._rows is None:
        raise InputError(
            "likelihood='rows' needs the rows, and these data hold only covariances: they were "
            "given or saved as such, or have over five million values. Pass a table with fewer "
            "values, or use likelihood='statistics'."
        )
    return data._rows


def _mean_start(mode: Estimate) -> MeanStart:
    """Their expected values: each one's effect on a residual, times S^-1 times that residual."""
    layout, model, x = mode.layout, mode.parameters, mode.fields
    if not layout.moments.models_means:
        return MeanStart(*np.zeros((3, 0, 0)))
    white, c = Residuals.of_means(layout, x).white.T, layout.constants
    parts = np.array([mean_variances(x, c, e, drift_variances(x)) for e in range(len(white))])
    return MeanStart(
        x.mean_terms[CENTRE] * c.shift_scales + parts[:, SPREAD] * white,
        np.sqrt(parts[:, DRIFT] + parts[:, BEND]) * white,
        np.sqrt(model.batch) * (model.gains * white) @ model.loadings,
    )
