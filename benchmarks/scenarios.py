"""The simulated problems. `paper` is the method comparison of the paper's experiments."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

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


def draw(name: str, seed: int, **changes: Any) -> ut.simulate.Simulation:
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
    return [rows.to_numpy() for _, rows in truth.data.set_index("environment").groupby(level=0)]
