"""The simulated problems. `paper` is the method comparison of the paper's experiments.

In `SCENARIOS` every environment adds noise to the same variables. In `EXPERIMENTS` each condition
hits its own few, and the measurements may be flawed.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

import utlvce_pm as ut

_CONFOUNDED = {"loading_sd": 20**-0.25, "latent_shift": (1, 5), "signed": True}

SCENARIOS: dict[str, dict[str, Any]] = {
    "paper": {},
    "paper-all-targets": {"targets": 20},
    "paper-n100": {"rows": 100},
    "confounded": _CONFOUNDED,
    "rescaled": _CONFOUNDED | {"rescaled": True},
    "no-latents": {"n_latents": 0, "signed": True},
    "heavy-tails": _CONFOUNDED | {"noise_df": 5},
    "weak-shifts": _CONFOUNDED | {"shift": (0.2, 1), "targets": 5},
    "no-targets": _CONFOUNDED | {"targets": 0},
    "dense": _CONFOUNDED | {"density": 0.2, "n_latents": 4},
    "p50": _CONFOUNDED | {"p": 50, "density": 2.1 / 49, "n_latents": 3},
    "p200": _CONFOUNDED | {"p": 200, "density": 2.1 / 199, "n_latents": 3, "rows": 2000},
}

_LABORATORY = {"p": 20, "n_latents": 2, "baseline_rows": 1000}
_KNOCKDOWNS = _LABORATORY | {"conditions": 20, "hits": 1, "kinds": "mean", "rows": 200}
_DRUGS = _LABORATORY | {
    "conditions": 8,
    "hits": (1, 3),
    "kinds": ("mean", "variance", "cut"),
    "rows": 500,
}
_SCREEN = _KNOCKDOWNS | {"kinds": ("mean", "cut"), "rows": 100}

EXPERIMENTS: dict[str, dict[str, Any]] = {
    "knockdowns": _KNOCKDOWNS,
    "knockouts": _KNOCKDOWNS | {"kinds": "cut"},
    "drugs": _DRUGS,
    "gains": _DRUGS | {"kinds": ("mean", "gain")},
    "few-rows": _SCREEN | {"rows": 10, "baseline_rows": 100},
    "small": _KNOCKDOWNS
    | {"p": 6, "conditions": 6, "n_latents": 0, "rows": 12, "baseline_rows": 48},
    "doses": _DRUGS | {"conditions": 4, "kinds": "mean", "rows": 100, "doses": 6},
    "feedback": _SCREEN | {"rows": 300, "loops": 5},
    "feedback-panel": _DRUGS | {"conditions": 12, "loops": 3},
    "pairs": _SCREEN | {"rows": 300, "confounded_pairs": 6},
    "placebos": _DRUGS | {"hits": 0},
    "drift": _DRUGS | {"drift": 0.15},
    "hubs": _DRUGS | {"hubs": True},
    "outliers": _DRUGS | {"flaw": "outliers"},
    "skewed": _DRUGS | {"flaw": "skewed"},
    "missing": _DRUGS | {"flaw": "missing"},
    "saturating": _DRUGS | {"flaw": "saturating"},
    "noisy": _DRUGS | {"measurement_noise": 0.1},
    "very-noisy": _KNOCKDOWNS | {"measurement_noise": 1.0, "rows": 500, "baseline_rows": 5000},
    "screen100": _SCREEN | {"p": 100, "conditions": 100, "baseline_rows": 5000, "n_latents": 3},
    "screen500": _SCREEN | {"p": 500, "conditions": 500, "baseline_rows": 10_000, "n_latents": 5},
    "screen1000": _SCREEN
    | {"p": 1000, "conditions": 1000, "baseline_rows": 20_000, "n_latents": 5},
}

# What a user would pass on seeing such a table.
OPTIONS: dict[str, dict[str, Any]] = {"skewed": {"log": "auto"}, "missing": {"missing": "model"}}


def draw(name: str, seed: int, **changes: Any) -> ut.simulate.Simulation:
    if name in EXPERIMENTS:
        return _experiment(seed, **EXPERIMENTS[name] | changes)
    options = SCENARIOS[name] | changes
    dag = ut.simulate.erdos_renyi(options.pop("p", 20), options.pop("density", 0.11), seed=seed)
    rescaled = options.pop("rescaled", False)
    truth = ut.simulate.problem(options.pop("dag", dag), seed=seed, **options)
    if not rescaled:
        return truth
    data = truth.data.copy()
    data[list(dag)] *= 10 ** np.random.default_rng(seed).uniform(-3, 3, len(dag))
    return replace(truth, data=data)


def samples(truth: ut.simulate.Simulation) -> list[np.ndarray]:
    """One array for each environment."""
    groups = truth.data.set_index("environment").groupby(level=0, sort=False)
    return [rows.to_numpy() for _, rows in groups]


def with_offsets(truth: ut.simulate.Simulation, seed: int) -> ut.simulate.Simulation:
    """Every variable moved in every environment, by about its own standard deviation."""
    values = truth.data.drop(columns="environment")
    codes, labels = pd.factorize(truth.data["environment"])
    spread = values[codes == 0].std().to_numpy()
    offsets = np.random.default_rng([seed, 2]).normal(0, spread, (len(labels), len(spread)))
    data = (values + offsets[codes]).assign(environment=truth.data["environment"])
    return replace(truth, data=data)


def _experiment(
    seed: int, p: int, hubs: bool = False, flaw: str | None = None, doses: int = 0, **options: Any
) -> ut.simulate.Simulation:
    if hubs:
        dag = ut.simulate.scale_free(p, 3, seed=seed)
    else:
        dag = ut.simulate.erdos_renyi(p, min(3 / (p - 1), 0.35), seed=seed)
    truth = ut.simulate.experiment(options.pop("dag", dag), seed=seed, **options)
    if doses:
        return _in_doses(truth, doses, seed, options)
    rng = np.random.default_rng([seed, 1])
    values = truth.data.drop(columns="environment")
    spread = values[truth.data["environment"] == truth.baseline].std().to_numpy()
    if flaw == "outliers":  # one row in a hundred is a failed measurement
        values += (rng.random((len(values), 1)) < 0.01) * rng.normal(0, 10 * spread, values.shape)
    elif flaw == "skewed":  # about half of the variables are read as raw intensities
        raw = rng.random(len(spread)) < 0.5
        values.loc[:, raw] = np.exp(values.loc[:, raw] / spread[raw])
    elif flaw == "missing":
        values = values.mask(rng.random(values.shape) < 0.1)
    elif flaw == "saturating":
        values = _saturated(truth)
    return _in_units(truth, values, 10 ** rng.uniform(-1, 1, len(spread)))


def _in_doses(
    drugs: ut.simulate.Simulation, doses: int, seed: int, options: dict[str, Any]
) -> ut.simulate.Simulation:
    """Each drug at doubling doses, with shifts that saturate. A condition is (drug, dose)."""
    levels = {
        f"{drug} {k}": (drug, 2.0**k)
        for drug in set(drugs.data["environment"])
        for k in range(doses)
    }
    plain = {name: options[name] for name in ("n_latents", "rows", "baseline_rows")}
    design = {label: {} for label in sorted(levels) if levels[label][0] != drugs.baseline}
    truth = ut.simulate.experiment(drugs.dag, interventions=design, seed=seed, **plain)
    weights, data, hits = truth.weights, truth.data.copy(), []
    total = pd.DataFrame(
        np.linalg.inv(np.eye(len(weights)) - weights), weights.index, weights.columns
    )
    for label in design:
        drug, dose = levels[label]
        for hit in drugs.interventions.query("environment == @drug").to_dict("records"):
            shift = 1.3 * hit["mean_shift"] * dose / (dose + 4)
            data.loc[data["environment"] == label, total.columns] += (
                shift * total.loc[hit["variable"]]
            )
            hits.append(hit | {"environment": (drug, dose), "mean_shift": shift})
    baseline = (truth.baseline, 0.0)
    data["environment"] = [levels.get(label, baseline) for label in data["environment"]]
    truth = replace(truth, equivalence_class=drugs.equivalence_class)
    return replace(truth, data=data, baseline=baseline, interventions=pd.DataFrame(hits))


def _saturated(truth: ut.simulate.Simulation) -> pd.DataFrame:
    """The same noise and interventions, where a cause x acts through 2 tanh(x / 2)."""
    linear, values = truth.data, truth.data.drop(columns="environment")
    for name in nx.topological_sort(truth.dag):
        causes = list(truth.dag.predecessors(name))
        hits = truth.interventions[truth.interventions["variable"] == name]
        gain = linear["environment"].map(hits.set_index("environment")["gain"]).fillna(1.0)
        change = 2 * np.tanh(values[causes] / 2) - linear[causes]
        values[name] += gain * (change @ truth.weights.loc[causes, name])
    return values


def _in_units(
    truth: ut.simulate.Simulation, values: pd.DataFrame, units: np.ndarray
) -> ut.simulate.Simulation:
    """Each variable in a unit of its own, or else the variances would betray the causal order."""
    hits, errors = truth.interventions, truth.measurement_variances
    unit_of_hit = units[values.columns.get_indexer(hits["variable"])]
    return replace(
        truth,
        data=pd.concat([values * units, truth.data["environment"]], axis=1),
        weights=truth.weights * units / units[:, None],
        loadings=truth.loadings * units[:, None],
        noise_variances=truth.noise_variances * units**2,
        interventions=hits.assign(mean_shift=hits["mean_shift"] * unit_of_hit),
        measurement_variances=None if errors is None else errors * units**2,
    )
