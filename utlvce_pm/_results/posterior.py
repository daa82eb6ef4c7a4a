"""`Posterior`: probabilities of edges, interventions and effects, averaged over structures."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from utlvce_pm._graphs.arguments import proportion, whole_number
from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._posterior.classes import Classes, favours_directions
from utlvce_pm._posterior.draws import Draws
from utlvce_pm._posterior.inference_data import R_HAT_LIMIT, convergence
from utlvce_pm._results import posterior_wording as wording
from utlvce_pm._results.archive import write_archive
from utlvce_pm._results.consensus import consensus_of, write_consensus
from utlvce_pm._results.effect import Effect, effect_ends
from utlvce_pm._results.posterior_groups import as_inference_data, indicator_traces
from utlvce_pm._results.posterior_interventions import interventions_of, is_disturbed
from utlvce_pm._results.posterior_schema import draws_contents, draws_from
from utlvce_pm._results.result import Result
from utlvce_pm._results.schema import Contents
from utlvce_pm._results.suggestions import by_information
from utlvce_pm._results.summary import Summarised, Summary
from utlvce_pm._results.tables import axis
from utlvce_pm._results.wording import data_facts


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Summarised):
    """Draws of graphs, interventions, hidden causes and weights. Made by `sample_posterior`.

    Attributes
    ----------
    result
        The single best answer, as `discover` gives it.
    settings
        The priors, seed and options that produced the draws.
    warnings
        Every warning about the data, the model or the chains, as text.
    """

    result: Result
    _draws: Draws
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]

    @property
    def edge_probability(self) -> pd.DataFrame:
        """The probability that the row is a direct cause of the column."""
        return self.result.fit._by_edge(self._edge_shares)

    @property
    def adjacency_probability(self) -> pd.DataFrame:
        """The probability of an edge in either direction."""
        present = self._draws.dags.mean(axis=(0, 1))
        return self.result.fit._by_edge(np.minimum(present + present.T, 1))

    @property
    def intervention_probability(self) -> pd.DataFrame:
        """The probability that the environment (row) disturbed the variable (column) directly.

        In the paper's model a target counts as disturbed in every environment but the baseline.
        """
        fit = self.result.fit
        return pd.DataFrame(
            is_disturbed(self._draws, fit).mean(axis=(0, 1)),
            axis(fit.data.names, "environment"),
            axis(self._variables, "variable"),
        )

    @property
    def interventions(self) -> pd.DataFrame:
        """One row for each pair that some draw disturbs; an environment's most probable first.

        The other columns hold given that the pair was disturbed: its likeliest `kind` and the
        `kind_probability` of that; the medians of `mean_shift`, `variance_ratio`, `gain` and
        `size`, which are as in `Result.interventions`; and the size's 90% credible interval, from
        `size_lower` to `size_upper`.
        """
        return self._interventions.copy()

    @property
    def target_probability(self) -> pd.Series:
        """The probability that each variable was disturbed somewhere."""
        shares = self._draws.targets.mean(axis=(0, 1))
        return pd.Series(shares, axis(self._variables, "variable"), name="probability")

    @property
    def latent_probability(self) -> pd.Series:
        """The probability of each number of hidden causes."""
        counts = self.settings["n_latents"]
        shares = [np.mean(self._draws.n_latents == count) for count in counts]
        return pd.Series(shares, axis(counts, "n_latents"), name="probability")

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ. Edges and pairs that no chain holds 1% of the time are left out."""
        return as_inference_data(self._draws, self.result.fit)

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """Split R-hat and effective sample size of each indicator and count that varies."""
        return convergence(indicator_traces(self._draws, self.result.fit))

    @property
    def acceptance(self) -> pd.DataFrame:
        """How often each kind of move was attempted after the warm-up, and the share accepted."""
        moves = {name: tally for name, tally in self._draws.moves.items() if tally[0]}
        attempts, accepted = np.array(list(moves.values()), dtype=int).reshape(-1, 2).T
        return pd.DataFrame(
            {"attempts": attempts, "accepted": accepted / attempts}, axis(moves, "move")
        )

    @property
    def converged(self) -> bool:
        """Whether no R-hat exceeds 1.05."""
        return not (self.diagnostics["r_hat"] > R_HAT_LIMIT).any()

    def effect_draws(self, cause: Hashable, outcome: Hashable) -> np.ndarray:
        """The total effect in every draw: exactly zero where its graph has no such path."""
        i, j = effect_ends(cause, outcome, self._variables)
        p = len(self._variables)
        weights = self._draws.weights.reshape(-1, p, p)
        reached, total = weights[:, i], np.zeros(len(weights))
        while reached.any():  # paths of each length in turn
            total += reached[:, j]
            reached = np.einsum("di,dij->dj", reached, weights)
        return total

    def effect(self, cause: Hashable, outcome: Hashable, probability: float = 0.9) -> Effect:
        """The total effect averaged over structures, with an equal-tailed credible interval."""
        tail = (1 - proportion(probability, "probability")) / 2
        draws = self.effect_draws(cause, outcome)
        names = (self._variables[k] for k in effect_ends(cause, outcome, self._variables))
        lower, upper = np.quantile(draws, [tail, 1 - tail]).tolist()
        return Effect(
            next(names), next(names), float(draws.mean()), lower, upper, float(draws.std())
        )

    def top_classes(self, n: int = 5) -> list[tuple[EquivalenceClass, float]]:
        """The `n` most probable equivalence classes, each with its probability."""
        visits = self._visits[: whole_number(n, "n", least=1)]
        return [(self._classes.of(*self._structure(k)), share) for k, share in visits]

    def consensus(self, threshold: float = 0.5) -> nx.DiGraph:
        """A DAG of the pairs that are joined with a probability above `threshold`.

        Each points its more probable way. The most probable go in first, and one that would close
        a cycle or exceed `max_in_degree` is left out. Edges carry `probability`,
        `adjacency_probability` and `direction_known`, which is true where that one direction
        exceeds `threshold`. Nodes carry `target_probability`.
        """
        most_parents = self.settings.get("max_in_degree")
        return consensus_of(
            self._edge_shares, self.target_probability, threshold, most_parents, "probability"
        )

    def predictive_check(self) -> pd.DataFrame:
        """How far each environment's covariance lies from the model's, beside replicated data.

        `p_value` is the share of replicates that lie farther. Near 0, the model does not fit.
        """
        observed, replicated = np.moveaxis(self._draws.misfits, -1, 0)
        columns = {"observed": observed, "replicated": replicated, "p_value": replicated > observed}
        return pd.DataFrame(
            {name: values.mean(axis=(0, 1)) for name, values in columns.items()},
            axis(self.result.fit.data.names, "environment"),
        )

    def suggest_experiments(self) -> pd.DataFrame:
        """The variables, ranked by what disturbing each alone would tell about the graph.

        `bits` is the entropy, over the draws, of which variables would respond. `responders` is how
        many are expected to.
        """
        return by_information(self._draws.dags, self._variables)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one file that `load` reads back."""
        write_archive(path, "posterior", self._contents())

    def export(self, path: str | os.PathLike[str], threshold: float = 0.5) -> None:
        """Write the consensus graph, in the formats of `Result.export`."""
        write_consensus(self.consensus(threshold), path)

    def _contents(self) -> Contents:
        return {
            "result": self.result._contents(),
            "draws": draws_contents(self._draws),
            "settings": self.settings,
            "warnings": list(self.warnings),
        }

    @classmethod
    def _from_contents(cls, saved: Contents, version: int) -> Posterior:
        result = Result._from_contents(saved["result"], version)
        draws = draws_from(saved["draws"], version, *result.fit.data.means.shape)
        return cls(result, draws, saved["settings"], tuple(saved["warnings"]))

    def _summary(self) -> Summary:
        fit, shape = self.result.fit, self._draws.n_latents.shape
        by_pair, best = fit._variant.by_pair, self._visits[0][1]
        facts = [
            *data_facts(fit.data),
            *wording.sampler_facts(shape, self.diagnostics, self.latent_probability, best),
        ]
        sections = [
            wording.edges_section(self._edge_shares, self._variables, "probability"),
            *([wording.interventions_section(self._interventions)] if by_pair else []),
            wording.targets_section(self.target_probability, by_pair),
            wording.check_section(self.predictive_check()["p_value"]),
            *fit._sections(" of the best graph"),
        ]
        return Summary("UT-LVCE posterior", facts, sections, self.warnings, self._variables)

    @property
    def _variables(self) -> tuple[Hashable, ...]:
        return self.result.fit.data.variables

    @cached_property
    def _interventions(self) -> pd.DataFrame:
        return interventions_of(self._draws, self.result.fit, tail=0.05)

    @property
    def _classes(self) -> Classes:
        return Classes(self.result.fit._variant, self._variables, self.result._forbidden)

    def _structure(self, k: int) -> tuple[np.ndarray, np.ndarray, int]:
        """Of the k-th draw, counting through all chains."""
        draws, at = self._draws, divmod(k, self._draws.n_latents.shape[1])
        return draws.dags[at], draws.states[at], int(draws.n_latents[at])

    @cached_property
    def _patterns(self) -> list[bytes]:
        classes, count = self._classes, self._draws.n_latents.size
        return [np.packbits(classes.pattern(*self._structure(k))).tobytes() for k in range(count)]

    @cached_property
    def _visits(self) -> list[tuple[int, float]]:
        targets = self._draws.targets.reshape(len(self._patterns), -1)
        return _shares_of(list(zip(self._patterns, map(bytes, targets), strict=True)))

    @cached_property
    def _edge_shares(self) -> np.ndarray:
        """Averaged over each class exactly, so that its members count equally without noise."""
        if favours_directions(self.result.fit._edge_odds):
            return self._draws.dags.mean(axis=(0, 1))
        shares = sum(
            share * self._classes.of(*self._structure(k))._edge_frequencies()
            for k, share in _shares_of(self._patterns)
        )
        return np.minimum(np.round(shares, 12), 1)


def _shares_of(keys: Sequence[Hashable]) -> list[tuple[int, float]]:
    """For each distinct key, the commonest first: one place where it occurs, and its share."""
    example = {key: k for k, key in enumerate(keys)}
    return [(example[key], count / len(keys)) for key, count in Counter(keys).most_common()]
