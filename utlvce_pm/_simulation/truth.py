"""Simulated data together with the model behind them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import pandas as pd

from utlvce_pm._graphs.coerce import index_of, to_digraph, without_loops
from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._graphs.interventions import kind_of
from utlvce_pm._graphs.loops import named_loops
from utlvce_pm._graphs.paths import descendants
from utlvce_pm._model.latents import latent_names

ENVIRONMENT = "environment"
_COLUMNS = (ENVIRONMENT, "variable", "kind", "mean_shift", "variance_ratio", "gain")


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated data, and the model that produced them.

    Attributes
    ----------
    data
        One column for each variable, and a column "environment".
    baseline
        The environment in which nothing is disturbed: 0 in a `problem`, "control" in an
        `experiment`.
    interventions
        One row for each (environment, variable) that was disturbed, with its `kind`, the
        `mean_shift` added to it, the `variance_ratio` of its noise to the baseline's, and the
        `gain` that multiplies its causes' effects.
    equivalence_class
        The true class: the most that data like these can reveal.
    weights
        Direct effects; rows are causes and columns are effects.
    loadings
        Variable by hidden cause.
    noise_variances
        Environment by variable.
    latent_covariances
        An array of shape (environment, hidden cause, hidden cause).
    measurement_variances
        By variable; None where measurements are exact.
    confounded_pairs
        The pairs of variables that share a hidden cause of their own.
    """

    data: pd.DataFrame
    equivalence_class: EquivalenceClass
    weights: pd.DataFrame
    loadings: pd.DataFrame
    noise_variances: pd.DataFrame
    latent_covariances: np.ndarray
    baseline: Hashable = field(default=0, kw_only=True)
    interventions: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=_COLUMNS), kw_only=True
    )
    measurement_variances: pd.Series | None = field(default=None, kw_only=True)
    confounded_pairs: list[tuple[Hashable, Hashable]] = field(default_factory=list, kw_only=True)

    @property
    def dag(self) -> nx.DiGraph:
        """The true graph, without the weakest edges of any loops."""
        return self.equivalence_class.dag

    @property
    def graph(self) -> nx.DiGraph:
        """The true graph. It may have loops."""
        return to_digraph(self.weights.to_numpy() != 0, self.equivalence_class.variables)

    @property
    def loops(self) -> list[frozenset[Hashable]]:
        """The sets of variables that feed back on each other."""
        return named_loops(self.weights.to_numpy() != 0, self.equivalence_class.variables)

    @property
    def _loop_edges(self) -> dict[tuple[Hashable, Hashable], bool]:
        return without_loops(self.graph)[1]

    @property
    def targets(self) -> frozenset[Hashable]:
        """The variables that are disturbed in some environment."""
        return self.equivalence_class.targets

    @property
    def n_latents(self) -> int:
        """The number of hidden causes."""
        return self.loadings.shape[1]

    def effect(self, cause: Hashable, outcome: Hashable) -> float:
        """The true total effect: the change in `outcome` when `cause` is held one higher."""
        variables = self.equivalence_class.variables
        i, j = index_of(cause, variables, "cause"), index_of(outcome, variables, "outcome")
        weights = self.weights.to_numpy()
        total = np.linalg.inv(np.eye(len(variables)) - weights)[i]
        return float(total[j] / total[i]) if descendants(weights != 0)[i, j] else 0.0

    def __repr__(self) -> str:
        environments, variables = self.noise_variances.shape
        sizes = self.data[ENVIRONMENT].value_counts()
        rows = f"{sizes.min()} each" if sizes.nunique() == 1 else f"{sizes.min()} to {sizes.max()}"
        return (
            f"<Simulation: variables={variables}, edges={self.graph.number_of_edges()}, "
            f"targets={len(self.targets)}, latents={self.n_latents}, "
            f"environments={environments}, rows={rows}>"
        )


def intervention_table(
    states: np.ndarray,
    mean_shifts: np.ndarray,
    variance_ratios: np.ndarray,
    gains: np.ndarray,
    environments: Sequence[Hashable],
    variables: Sequence[Hashable],
) -> pd.DataFrame:
    """One row for each disturbed pair, from arrays of shape (environment, variable)."""
    hit = states.nonzero()
    columns = (
        [environments[e] for e in hit[0].tolist()],
        [variables[j] for j in hit[1].tolist()],
        [kind_of(state) for state in states[hit]],
        mean_shifts[hit],
        variance_ratios[hit],
        gains[hit],
    )
    return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))


def parameter_tables(
    weights: np.ndarray,
    loadings: np.ndarray,
    noise_variances: np.ndarray,
    environments: pd.Index,
    names: pd.Index,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The three arrays with their labels."""
    latents = pd.Index(latent_names(loadings.shape[1]), name="latent")
    return (
        pd.DataFrame(weights, index=names.rename("cause"), columns=names.rename("effect")),
        pd.DataFrame(loadings, names.rename("variable"), latents),
        pd.DataFrame(noise_variances, environments.rename(ENVIRONMENT), names.rename("variable")),
    )
