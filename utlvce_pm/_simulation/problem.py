"""The synthetic problems of the UT-LVCE paper."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from utlvce_pm._errors import InputError
from utlvce_pm._graphs.arguments import Seed, generator, whole_number
from utlvce_pm._graphs.coerce import as_mask
from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._graphs.interventions import (
    VARIANCE,
)
from utlvce_pm._model.draw import draw_rows
from utlvce_pm._simulation.graphs import erdos_renyi
from utlvce_pm._simulation.options import as_graph, as_range, is_size
from utlvce_pm._simulation.truth import (
    ENVIRONMENT,
    Simulation,
    intervention_table,
    parameter_tables,
)

_WEIGHT = (0.5, 0.7)
_NOISE_VARIANCE = (0.5, 0.6)
_LATENT_VARIANCE = (0.2, 0.3)


def problem(
    dag: Any = None,
    *,
    rows: int = 1000,
    n_environments: int = 5,
    n_latents: int = 2,
    targets: Any = None,
    shift: tuple[float, float] = (3, 6),
    latent_shift: tuple[float, float] = (0.2, 1),
    loading_sd: float | None = None,
    signed: bool = False,
    noise_df: float | None = None,
    seed: Seed = 0,
) -> Simulation:
    """Draw a linear model with hidden causes, and data from it in several environments.

    Edge weights are uniform on [0.5, 0.7]. In the first environment, noise variances are uniform
    on [0.5, 0.6] and the hidden causes' variances on [0.2, 0.3]. Each other environment adds
    variance to every target and every hidden cause.

    Parameters
    ----------
    dag
        The graph, in any form. By default `erdos_renyi(seed=seed)`.
    rows
        The number of rows in each environment.
    n_environments, n_latents
        The number of environments, and of hidden causes.
    targets
        How many variables to perturb, chosen at random, or a list of their names. By default
        half of them, or none if there is only one environment.
    shift, latent_shift
        The range from which the variance added to a target, or to a hidden cause, is drawn.
    loading_sd
        The standard deviation of the hidden causes' effects. By default 1 / sqrt(variables).
    signed
        Whether edge weights take either sign.
    noise_df
        If given, noise and hidden causes are Student-t with these degrees of freedom (above 2), and
        keep their variances.
    seed
        The same seed gives the same problem, and the same model for any number of `rows`.

    Examples
    --------
    >>> from utlvce_pm.simulate import chain
    >>> truth = problem(chain(3), rows=100, targets=["x2"])
    >>> truth.data.shape, len(truth.equivalence_class)
    ((500, 4), 2)
    """
    rows = whole_number(rows, "rows", least=1)
    m = whole_number(n_environments, "n_environments", least=1)
    h = whole_number(n_latents, "n_latents", least=0)
    shift, latent_shift = as_range(shift, "shift"), as_range(latent_shift, "latent_shift")
    if loading_sd is not None and not is_size(loading_sd):
        raise InputError(f"loading_sd must be a number from 0 up, or None, not {loading_sd!r}.")
    if noise_df is not None and not (is_size(noise_df) and noise_df > 2):
        raise InputError(f"noise_df must be above 2, for a finite variance, not {noise_df!r}.")

    # A stream apart from the graph's, so that `problem(erdos_renyi(seed=s), seed=s)` is unbiased.
    graph_rng = generator(seed)
    (rng,) = graph_rng.spawn(1)
    adjacency, variables = as_graph(erdos_renyi(seed=graph_rng) if dag is None else dag)
    p = len(variables)

    weights = np.where(adjacency, rng.uniform(*_WEIGHT, (p, p)), 0.0)
    weights[adjacency & (rng.random((p, p)) < 0.5) & signed] *= -1
    is_target = _choose_targets(targets, variables, m, rng)
    loadings = rng.standard_normal((p, h)) * (p**-0.5 if loading_sd is None else loading_sd)
    perturbed = np.arange(m)[:, None] > 0
    noise = rng.uniform(*_NOISE_VARIANCE, p) + perturbed * is_target * rng.uniform(*shift, (m, p))
    latent = rng.uniform(*_LATENT_VARIANCE, h) + perturbed * rng.uniform(*latent_shift, (m, h))
    covariances = latent[:, :, None] * np.eye(h)

    names = pd.Index(variables, tupleize_cols=False)
    blocks = [
        draw_rows(weights, loadings, noise[e], covariances[e], rows, rng, noise_df)
        for e in range(m)
    ]
    data = pd.DataFrame(np.vstack(blocks), columns=names)
    data[ENVIRONMENT] = np.repeat(np.arange(m), rows)
    states = VARIANCE * (perturbed & is_target)
    changes = np.zeros((m, p)), noise / noise[0], np.ones((m, p))
    return Simulation(
        data,
        EquivalenceClass._from_arrays(adjacency, is_target, variables),
        *parameter_tables(weights, loadings, noise, pd.RangeIndex(m), names),
        covariances,
        interventions=intervention_table(states, *changes, range(m), variables),
    )


def _choose_targets(
    targets: Any, variables: Sequence[Hashable], n_environments: int, rng: np.random.Generator
) -> np.ndarray:
    p = len(variables)
    rank = rng.permutation(p)
    if targets is None:
        targets = p // 2 if n_environments > 1 else 0
    if not isinstance(targets, Integral):
        is_target = as_mask(targets, variables, "targets")
    elif (count := whole_number(targets, "targets", least=0)) <= p:
        is_target = rank < count
    else:
        raise InputError(f"Cannot choose {count} targets among {p} variables. Ask for fewer.")
    if n_environments == 1 and is_target.any():
        raise InputError("Targets need a second environment. Raise n_environments, or give none.")
    return is_target
