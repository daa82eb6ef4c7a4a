"""Problems with a known truth, as in the synthetic experiments of the UT-LVCE paper."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from utlvce_pm._errors import InputError
from utlvce_pm._graphs.arguments import Seed, generator, whole_number
from utlvce_pm._graphs.coerce import as_mask, as_named_dag, index_of, to_digraph
from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._model.draw import draw_rows
from utlvce_pm._model.latents import latent_names

__all__ = ["Simulation", "chain", "erdos_renyi", "problem"]

_ENVIRONMENT = "environment"
_WEIGHT = (0.5, 0.7)
_NOISE_VARIANCE = (0.5, 0.6)
_LATENT_VARIANCE = (0.2, 0.3)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated data, and the model that produced them.

    Attributes
    ----------
    data
        One column for each variable, and a column "environment" that counts from 0.
        Nothing is perturbed in environment 0.
    equivalence_class
        The true class: the most that data like these can reveal.
    weights
        Direct effects; rows are causes and columns are effects.
    loadings
        Variable by latent.
    noise_variances
        Environment by variable.
    latent_covariances
        An array of shape (environment, latent, latent).
    """

    data: pd.DataFrame
    equivalence_class: EquivalenceClass
    weights: pd.DataFrame
    loadings: pd.DataFrame
    noise_variances: pd.DataFrame
    latent_covariances: np.ndarray

    @property
    def dag(self) -> nx.DiGraph:
        """The true graph."""
        return self.equivalence_class.dag

    @property
    def targets(self) -> frozenset[Hashable]:
        """The variables whose noise changes between environments."""
        return self.equivalence_class.targets

    @property
    def n_latents(self) -> int:
        """The number of hidden causes."""
        return self.loadings.shape[1]

    def effect(self, cause: Hashable, outcome: Hashable) -> float:
        """The true total effect: the change in `outcome` when `cause` is raised by one."""
        variables = self.equivalence_class.variables
        i, j = index_of(cause, variables, "cause"), index_of(outcome, variables, "outcome")
        weights = self.weights.to_numpy()
        # Summed over paths of each length, so that no path at all gives exactly zero.
        along_paths, total = np.eye(len(variables))[i], 0.0
        for _ in variables:
            total += along_paths[j]
            along_paths = along_paths @ weights
        return float(total)

    def __repr__(self) -> str:
        environments, variables = self.noise_variances.shape
        return (
            f"<Simulation: variables={variables}, edges={self.dag.number_of_edges()}, "
            f"targets={len(self.targets)}, latents={self.n_latents}, "
            f"environments={environments}, rows={len(self.data) // environments} each>"
        )


def erdos_renyi(
    n_variables: int = 20, edge_probability: float = 0.11, *, seed: Seed = 0
) -> nx.DiGraph:
    """A random DAG on "x0", "x1", ...: pairs are joined independently, along a random order."""
    names = _names(n_variables)
    if not (_is_size(edge_probability) and edge_probability <= 1):
        raise InputError(f"edge_probability must be from 0 to 1, not {edge_probability!r}.")
    rng = generator(seed)
    rank = rng.permutation(n_variables)
    joined = rng.random((n_variables, n_variables)) < edge_probability
    return to_digraph(joined & np.less.outer(rank, rank), names)


def chain(n_variables: int) -> nx.DiGraph:
    """The DAG "x0" -> "x1" -> ..."""
    return nx.path_graph(_names(n_variables), create_using=nx.DiGraph)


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
    on [0.5, 0.6] and the latents' variances on [0.2, 0.3]. Each other environment adds variance
    to every target and every latent.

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
        The range from which the variance added to a target, or to a latent, is drawn.
    loading_sd
        The standard deviation of the latents' effects. By default 1 / sqrt(variables).
    signed
        Whether edge weights take either sign.
    noise_df
        If given, noise and latents are Student-t with these degrees of freedom (above 2), and
        keep their variances.
    seed
        The same seed gives the same problem, and the same model for any number of `rows`.

    Examples
    --------
    >>> truth = problem(chain(3), rows=100, targets=["x2"])
    >>> truth.data.shape, len(truth.equivalence_class)
    ((500, 4), 2)
    """
    rows = whole_number(rows, "rows", least=1)
    m = whole_number(n_environments, "n_environments", least=1)
    h = whole_number(n_latents, "n_latents", least=0)
    shift, latent_shift = _range(shift, "shift"), _range(latent_shift, "latent_shift")
    if loading_sd is not None and not _is_size(loading_sd):
        raise InputError(f"loading_sd must be a number from 0 up, or None, not {loading_sd!r}.")
    if noise_df is not None and not (_is_size(noise_df) and noise_df > 2):
        raise InputError(f"noise_df must be above 2, for a finite variance, not {noise_df!r}.")

    # A stream apart from the graph's, so that `problem(erdos_renyi(seed=s), seed=s)` is unbiased.
    graph_rng = generator(seed)
    (rng,) = graph_rng.spawn(1)
    adjacency, variables = as_named_dag(erdos_renyi(seed=graph_rng) if dag is None else dag)
    if not variables:
        raise InputError("The graph has no variables. Give a networkx DiGraph with some nodes.")
    if _ENVIRONMENT in variables:
        raise InputError(f"The data need the name {_ENVIRONMENT!r} for a column. Rename that node.")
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
    data[_ENVIRONMENT] = np.repeat(np.arange(m), rows)
    return Simulation(
        data,
        EquivalenceClass._from_arrays(adjacency, is_target, variables),
        pd.DataFrame(weights, index=names.rename("cause"), columns=names.rename("effect")),
        pd.DataFrame(loadings, names.rename("variable"), pd.Index(latent_names(h), name="latent")),
        pd.DataFrame(noise, pd.RangeIndex(m, name=_ENVIRONMENT), names.rename("variable")),
        covariances,
    )


def _names(n_variables: int) -> list[str]:
    return [f"x{k}" for k in range(whole_number(n_variables, "n_variables", least=1))]


def _is_size(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < math.inf


def _range(bounds: Any, name: str) -> tuple[float, float]:
    is_pair = isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2
    if not (is_pair and all(map(_is_size, bounds)) and bounds[0] <= bounds[1]):
        raise InputError(f"{name} must be (low, high) with 0 <= low <= high, not {bounds!r}.")
    return float(bounds[0]), float(bounds[1])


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
