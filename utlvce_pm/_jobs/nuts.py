"""`sample_parameters`: NUTS on the PyMC model of one given structure."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Any, Unpack

import numpy as np
import pymc as pm

from utlvce_pm._data.options import InputOptions, Labels
from utlvce_pm._errors import ConvergenceWarning, InputError, warn
from utlvce_pm._graphs.arguments import Seed, whole_number
from utlvce_pm._jobs.build_model import model_of
from utlvce_pm._jobs.problem import Problem, check_jobs, checked_seed
from utlvce_pm._model.latents import KnownPerturbations
from utlvce_pm._parallel import is_watched, one_thread, worker_count
from utlvce_pm._posterior.inference_data import (
    R_HAT_LIMIT,
    convergence,
    covariance_groups,
    group_of,
    inference_data,
)
from utlvce_pm._posterior.predictive import replicate

_IDENTIFIED = (
    "edge_weights",
    "noise_variances",
    "intervention_strength",
    "confounding",
    "gains",
    "variance_ratios",
    "mean_shifts",
    "measurement_variances",
)
_REPLICATES = 100  # in each chain


def sample_parameters(
    data: Any,
    dag: Any,
    targets: Any = None,
    n_latents: int = 2,
    latent_covariance: str | KnownPerturbations = "full",
    *,
    environment: Labels = None,
    interventions: Any = None,
    measurement_noise: bool = False,
    feedback: bool | str = "auto",
    confounded_pairs: Any = (),
    draws: int = 500,
    tune: int = 500,
    chains: int = 4,
    sampler: str | None = None,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Unpack[InputOptions],
) -> Any:
    """Sample the parameters of one graph with NUTS, and return them for ArviZ.

    The model is `build_model`'s. Only what the data identify is kept: `edge_weights`,
    `noise_variances`, `intervention_strength` (a target's noise variance over its mean across
    environments) and `confounding` (Gamma Psi Gamma'). `interventions` add `gains`,
    `variance_ratios` and `mean_shifts`, and `measurement_noise` adds `measurement_variances`.

    Parameters
    ----------
    draws, tune, chains
        As in `pymc.sample`.
    sampler
        "nutpie" or "pymc". By default nutpie where it is installed.
    """
    by_pair = interventions is not None
    problem = Problem.of(
        data, environment, latent_covariance, by_pair=by_pair, options=options, feedback=feedback
    )
    structure = problem.structure(
        dag, targets, n_latents, interventions, measurement_noise, confounded_pairs
    )
    has_nutpie = find_spec("nutpie") is not None
    if sampler not in (None, "pymc", *["nutpie"] * has_nutpie):
        raise InputError(f"sampler is {sampler!r}. Use 'pymc', or install and use 'nutpie'.")
    seed = checked_seed(seed)
    check_jobs(n_jobs)
    settings = {
        "draws": whole_number(draws, "draws", least=4),
        "tune": whole_number(tune, "tune", least=1),
        "chains": whole_number(chains, "chains", least=2),
        "cores": worker_count(n_jobs),
        "target_accept": 0.9,
    }
    model = model_of(problem, structure)
    kept = [name for name in _IDENTIFIED if name in model.named_vars]
    run = _with_nutpie if has_nutpie and sampler != "pymc" else _with_pymc
    with one_thread():
        trace = run(model, seed, is_watched(progress), settings)
    everything, statistics = group_of(trace, "posterior"), group_of(trace, "sample_stats")
    _check(everything[[name for name in kept if name != "confounding"]], statistics)
    some = everything.isel(draw=slice(_REPLICATES))
    back = np.argsort(problem.variable_order), np.argsort(problem.environment_order)
    shown, data = structure.permuted(*back), problem.data
    weights = _weights_of_rows(some, shown.graph, problem.moments.scale[back[0]])
    rng = np.random.default_rng(seed)
    replicates = _replicates(some, weights, shown.interventions, data.sizes - 1, rng)
    groups = {"posterior": everything[kept], "sample_stats": statistics}
    return inference_data(groups | covariance_groups(replicates, data))


def _with_pymc(model: pm.Model, seed: int, watched: bool, options: dict[str, Any]) -> Any:
    return pm.sample(
        **options,
        nuts_sampler="pymc",
        init="adapt_diag",
        random_seed=seed,
        progressbar=watched,
        quiet=not watched,
        compute_convergence_checks=False,
        model=model,
    )


def _with_nutpie(model: pm.Model, seed: int, watched: bool, options: dict[str, Any]) -> Any:
    """Called directly, as `pymc.sample` has no way to turn nutpie's jitter off."""
    import nutpie

    # It refuses a start at which any slope is exactly zero, as where only a prior bears on it.
    rng, start = np.random.default_rng(seed), model.initial_point()
    nearby = {name: (x + rng.normal(0, 1e-4, x.shape)).astype(x.dtype) for name, x in start.items()}
    compiled = nutpie.compile_pymc_model(model, initial_points=nearby, jitter_rvs=set())
    return nutpie.sample(compiled, **options, seed=seed, progress_bar=watched, save_warmup=False)


def _check(posterior: Any, statistics: Any) -> None:
    traces = {
        f"{name}{index}": values.to_numpy()[:, :, *index]
        for name, values in posterior.items()
        for index in np.ndindex(values.shape[2:])
    }
    r_hat, diverged = convergence(traces)["r_hat"].max(), float(statistics["diverging"].mean())
    if r_hat > R_HAT_LIMIT or diverged > 0.01:
        message = (
            f"NUTS has not settled: R-hat is up to {r_hat:.2f}, and {diverged:.0%} of the draws "
            "diverged. Raise tune and draws, or lower n_latents."
        )
        warn([ConvergenceWarning(message)])


def _weights_of_rows(posterior: Any, graph: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """`weights` are those of a lasting change. Their slow part does not act within the rows."""
    slow = np.zeros(posterior["weights"].shape)
    slow[:, :, graph] = np.asarray(posterior.get("raw_slow_weights", 0.0))
    return posterior["weights"].to_numpy() - slow * scale / scale[:, None]


def _replicates(
    posterior: Any,
    weights: np.ndarray,
    states: np.ndarray,
    freedom: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    noise = posterior["noise_variances"].to_numpy()
    identity = np.eye(weights.shape[-1])
    residual = noise[..., None] * identity + np.asarray(posterior.get("confounding", 0.0))
    gains = np.ones(noise.shape)
    gains[:, :, states > 0] = np.asarray(posterior.get("gains", 1.0))
    total = np.linalg.inv(identity - weights[:, :, None] * gains[..., None, :])
    covariances = total.mT @ residual @ total
    if "measurement_variances" in posterior:
        covariances += posterior["measurement_variances"].to_numpy()[:, :, None, None] * identity
    return np.array([[replicate(draw, freedom, rng) for draw in chain] for chain in covariances])
