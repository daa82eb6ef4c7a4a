"""Experiments as laboratories run them: a control, and conditions that each hit a few variables."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from utlvce_pm._errors import InputError
from utlvce_pm._graphs.arguments import Seed, generator, whole_number
from utlvce_pm._graphs.coerce import to_digraph
from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._graphs.interventions import (
    GAINED,
    MEAN,
    SEVERED,
    VARIANCE,
    as_interventions,
    environments_in,
    state_of,
)
from utlvce_pm._graphs.loops import irreversible
from utlvce_pm._graphs.names import is_one_name
from utlvce_pm._graphs.paths import acyclic_part
from utlvce_pm._simulation.feedback import chosen_pairs, stabilised, with_back_edges
from utlvce_pm._simulation.graphs import erdos_renyi
from utlvce_pm._simulation.options import as_graph, as_range, as_size
from utlvce_pm._simulation.truth import (
    ENVIRONMENT,
    Simulation,
    intervention_table,
    parameter_tables,
)

_BASELINE = "control"
_ANY_KIND = -1

_WEIGHT = (0.4, 0.8)
_PAIR_LOADING = (0.7, 1.1)
_NOISE_VARIANCE = (0.7, 1.3)
_NOISIER = (3.0, 6.0)  # the ratio of noise variances under the kind "variance"
_QUIETER = (0.05, 0.35)  # and under a cut, which holds a variable near a set value
_GAIN_CHANGE = (0.5, 0.9)  # up or down from 1


def experiment(
    dag: Any = None,
    *,
    conditions: int = 8,
    hits: int | tuple[int, int] = (1, 2),
    kinds: str | Iterable[str] = ("mean", "variance", "cut"),
    interventions: Any = None,
    rows: int = 500,
    baseline_rows: int | None = None,
    n_latents: int = 1,
    loading_sd: float = 0.4,
    mean_shift: tuple[float, float] = (1.5, 3.0),
    batch_effect: float = 0.5,
    drift: float = 0.0,
    measurement_noise: float = 0.0,
    loops: int = 0,
    confounded_pairs: Any = 0,
    seed: Seed = 0,
) -> Simulation:
    """Draw a linear model with hidden causes, and data from a "control" and several conditions.

    Edge weights have either sign and a size from 0.4 to 0.8. Noise variances are from 0.7 to 1.3,
    and hidden causes are standard normal in the control.

    Parameters
    ----------
    dag
        The graph, in any form; it may have loops. By default `erdos_renyi(10, 0.3, seed=seed)`.
    conditions
        The number of environments besides the control. They are named "drug_1", "drug_2", ...
    hits
        How many variables a condition disturbs: a number, or (fewest, most). With 1, no variable
        is hit twice until all have been, as in a screen.
    kinds
        Each hit is of one of these, at random. "mean" shifts the variable. "variance" multiplies
        its noise variance by 3 to 6. "gain" shifts it, and makes all its causes 50% to 90% stronger
        or weaker. "cut" shifts it, removes its causes, and leaves 5% to 35% of its noise variance.
    interventions
        The design, in place of `conditions` and `hits`: {condition: [variables]},
        {condition: {variable: kind}}, or a table with the columns environment, variable and kind.
        The sizes of the changes are always drawn.
    rows, baseline_rows
        The number of rows in each condition, and in the control (by default the same).
    n_latents, loading_sd
        The number of hidden causes, and the standard deviation of their effects.
    mean_shift
        The range of a shift's size, in standard deviations of the variable's noise.
    batch_effect
        The standard deviation of the hidden causes' means between conditions. The logarithms of
        their spreads vary a third as much.
    drift
        The standard deviation of an offset that every variable gets in every environment, in the
        units of `mean_shift`. It is no intervention.
    measurement_noise
        The variance of the error of measurement, as a share of the variable's in the control.
    loops
        The number of edges to add that lead back to a near ancestor. The rows are then equilibria,
        and the weights within loops are shrunk where the system would not be stable otherwise.
    confounded_pairs
        Pairs of variables that share a hidden cause of their own, or how many to draw.
    seed
        The same seed gives the same data, and the same model for any number of rows.

    Examples
    --------
    >>> truth = experiment([("a", "b"), ("b", "c")], interventions={"ko_c": {"c": "cut"}})
    >>> truth.interventions[["environment", "variable", "kind", "gain"]]
      environment variable kind  gain
    0        ko_c        c  cut   0.0
    >>> truth.data.shape, len(truth.equivalence_class)
    ((1000, 4), 2)
    """
    rows = whole_number(rows, "rows", least=1)
    if baseline_rows is not None:
        baseline_rows = whole_number(baseline_rows, "baseline_rows", least=1)
    h = whole_number(n_latents, "n_latents", least=0)
    loading_sd, drift = as_size(loading_sd, "loading_sd"), as_size(drift, "drift")
    batch_effect = as_size(batch_effect, "batch_effect")
    measurement_noise = as_size(measurement_noise, "measurement_noise")
    mean_shift, palette = as_range(mean_shift, "mean_shift"), _states_of(kinds)
    if mean_shift[1] == 0:
        raise InputError(
            "A mean_shift of 0 disturbs nothing. Raise it, or set hits=0 for placebos."
        )

    # Separate streams, so that designs can be compared on one and the same model.
    graph_rng = generator(seed)
    model_rng, design_rng, rows_rng = graph_rng.spawn(3)
    adjacency, variables = as_graph(
        erdos_renyi(10, 0.3, seed=graph_rng) if dag is None else dag, True
    )
    p, feedback_rng = len(variables), graph_rng.spawn(1)[0]
    adjacency = with_back_edges(adjacency, whole_number(loops, "loops", least=0), feedback_rng)
    pairs = chosen_pairs(confounded_pairs, variables, feedback_rng)
    ends = np.argwhere(np.triu(pairs))
    local = np.zeros((p, len(ends)))
    local[ends, np.arange(len(ends))[:, None]] = _signed(_PAIR_LOADING, ends.shape, feedback_rng)
    weights = np.where(adjacency, _signed(_WEIGHT, (p, p), model_rng), 0.0)
    usual_noise = model_rng.uniform(*_NOISE_VARIANCE, p)
    loadings = loading_sd * model_rng.standard_normal((p, h))

    if interventions is None:
        labels, states = _random_design(conditions, hits, p, design_rng)
    else:
        labels, states = _given_design(interventions, variables)
    m = len(labels)
    states = np.where(states == _ANY_KIND, design_rng.choice(palette, (m, p)), states)
    states[states == MEAN | VARIANCE] = VARIANCE
    shifts, ratios, gains = _changes(states, mean_shift, design_rng)
    shifts *= np.sqrt(usual_noise)
    offsets = shifts + drift * np.sqrt(usual_noise) * design_rng.standard_normal((m, p))
    batch = batch_effect * design_rng.standard_normal((2, m, h)) * (np.arange(m) > 0)[:, None]
    latent_means, latent_sds = batch[0], np.exp(batch[1] / 3)
    noise, weights = usual_noise * ratios, stabilised(weights, gains.max(axis=0))

    of_row = np.repeat(np.arange(m), [baseline_rows or rows] + [rows] * (m - 1))
    hidden = latent_means[of_row] + latent_sds[of_row] * rows_rng.standard_normal((len(of_row), h))
    # A variable at a time for all environments at once, since each may have weights of its own.
    values = rows_rng.standard_normal((p, len(of_row)))
    shared = (
        local @ rows_rng.standard_normal((len(ends), len(of_row))) if len(ends) else np.zeros(p)
    )
    dag = acyclic_part(np.abs(weights))
    is_acyclic = (dag == adjacency).all()
    for j in nx.topological_sort(to_digraph(dag, range(p))):
        causes = np.flatnonzero(adjacency[:, j] & is_acyclic)
        signal = weights[causes, j] @ values[causes] + hidden @ loadings[j] + shared[j]
        values[j] *= np.sqrt(noise[:, j])[of_row]
        values[j] += gains[of_row, j] * signal + offsets[of_row, j]
    for e in range(0 if is_acyclic else m):
        unmix = np.eye(p) - (weights * gains[e]).T
        values[:, of_row == e] = np.linalg.solve(unmix, values[:, of_row == e])

    names, errors = pd.Index(variables, tupleize_cols=False), None
    if measurement_noise:
        whole = np.hstack([loadings, local])
        variances = measurement_noise * _baseline_variances(weights, whole, usual_noise)
        for column, variance in zip(values, variances, strict=True):
            column += rows_rng.normal(0, np.sqrt(variance), len(of_row))
        errors = pd.Series(variances, names.rename("variable"))

    environments = pd.Index(labels, tupleize_cols=False)
    data = pd.DataFrame(values.T, columns=names, copy=False)
    data[ENVIRONMENT] = environments[of_row]
    held = irreversible(adjacency, pairs) & ~dag
    return Simulation(
        data,
        EquivalenceClass._from_arrays(
            dag, np.zeros(p, dtype=bool), variables, held, states, bool(loadings.any())
        ),
        *parameter_tables(weights, loadings, noise, environments, names),
        latent_sds[:, :, None] ** 2 * np.eye(h),
        baseline=_BASELINE,
        interventions=intervention_table(states, shifts, ratios, gains, labels, variables),
        measurement_variances=errors,
        confounded_pairs=[(variables[a], variables[b]) for a, b in ends],
    )


def _states_of(kinds: Any) -> list[int]:
    states = [
        state_of(kind, "the experiment") for kind in ([kinds] if is_one_name(kinds, ()) else kinds)
    ]
    if not states:
        raise InputError("kinds is empty. List some of 'mean', 'variance', 'gain' and 'cut'.")
    return sorted(states)  # a set of strings has no order that a seed could reproduce


def _random_design(
    conditions: Any, hits: Any, p: int, rng: np.random.Generator
) -> tuple[list[Hashable], np.ndarray]:
    conditions = whole_number(conditions, "conditions", least=0)
    bounds = hits if isinstance(hits, tuple | list) and len(hits) == 2 else (hits, hits)
    fewest, most = (
        whole_number(bound, "hits, or each of its two ends,", least=0) for bound in bounds
    )
    if not fewest <= min(most, p):
        raise InputError(
            f"Cannot hit {hits!r} of {p} variables. Give a number up to {p}, or (fewest, most)."
        )
    states = np.zeros((1 + conditions, p), dtype=np.int8)
    if fewest == most == 1:
        states[np.arange(conditions) + 1, np.resize(rng.permutation(p), conditions)] = _ANY_KIND
    else:
        for row in states[1:]:
            row[rng.permutation(p)[: rng.integers(fewest, min(most, p) + 1)]] = _ANY_KIND
    return [_BASELINE, *(f"drug_{k + 1}" for k in range(conditions))], states


def _given_design(given: Any, variables: Sequence[Hashable]) -> tuple[list[Hashable], np.ndarray]:
    labels = list(dict.fromkeys([_BASELINE, *environments_in(given, "interventions")]))
    states = as_interventions(given, labels, variables, "interventions", _ANY_KIND)
    if states[0].any():
        raise InputError(
            f"interventions disturbs {_BASELINE!r}, which is the baseline. Rename that condition."
        )
    return labels, states


def _changes(
    states: np.ndarray, mean_shift: tuple[float, float], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pair's shift in standard deviations of noise, its ratio of variances, and its gain."""
    shape, is_cut = states.shape, states == SEVERED
    shifts = np.where(states & MEAN, _signed(mean_shift, shape, rng), 0.0)
    ratios = np.where(states == VARIANCE, rng.uniform(*_NOISIER, shape), 1.0)
    ratios = np.where(is_cut, rng.uniform(*_QUIETER, shape), ratios)
    gains = np.where(states == GAINED, 1 + _signed(_GAIN_CHANGE, shape, rng), 1.0)
    return shifts, ratios, np.where(is_cut, 0.0, gains)


def _signed(
    sizes: tuple[float, float], shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    return rng.uniform(*sizes, shape) * rng.choice([-1.0, 1.0], shape)


def _baseline_variances(weights: np.ndarray, loadings: np.ndarray, noise: np.ndarray) -> np.ndarray:
    total = np.linalg.inv(np.eye(len(weights)) - weights)
    return noise @ total**2 + ((loadings.T @ total) ** 2).sum(axis=0)
