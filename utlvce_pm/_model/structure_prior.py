"""The prior on structures. The search and the sampler both read it; `blocks` has the parameters'.

Background knowledge only rules structures out, so it has no part here.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln, logsumexp

from utlvce_pm._graphs.interventions import STATES
from utlvce_pm._model.hit_prior import (
    N_CODES,
    log_prior_of_free_choice,
    log_prior_of_hits,
    log_prior_of_kinds,
)
from utlvce_pm._model.parameters import Structure

_OPTIONAL_TERM = np.log(0.1)  # the odds of each departure from the plain model
# In a network of regulators most variables act on none and a few on many. The shares that they act
# on are then beta distributed with one of these shapes, of which the least is the most uneven.
_HUBS = np.array([1 / 16, 1 / 4, 1])[:, None]


@dataclass(frozen=True)
class StructurePrior:
    edges: np.ndarray  # (cause, effect): stated log odds, or NaN where the odds are learnt
    groups: np.ndarray  # (environment,): the number of its first label
    by_pair: bool  # or else the paper's model, in which each variable is a target with odds of one
    expects_loops: bool = False  # or else each is a departure from the plain model

    @classmethod
    def of(
        cls, edges: np.ndarray | None, p: int, environments: Sequence[Hashable], by_pair: bool
    ) -> StructurePrior:
        numbers: dict[Hashable, int] = {}
        firsts = (name[:1] if isinstance(name, tuple) else name for name in environments)
        groups = np.array([numbers.setdefault(first, len(numbers)) for first in firsts])
        return cls(np.full((p, p), np.nan) if edges is None else edges, groups, by_pair)

    def log_density(self, structure: Structure) -> float:
        p, dag = len(structure.graph), structure.graph
        if structure.slow and not structure.moves_a_mean:
            return -np.inf  # a slow edge is one that passes a lasting change on
        learnt = dag & np.isnan(self.edges)
        value = self._of_learnt_edges(learnt.sum())
        if structure.slow:
            value = logsumexp([value, *self._of_hubs(learnt.sum(axis=1))], b=1 / (len(_HUBS) + 1))
        value += np.nansum(self.edges[dag])
        if self.by_pair:
            states = structure.interventions
            value += log_prior_of_hits(np.array(states.T, np.int64, order="C"), self.groups)
            value += log_prior_of_kinds(np.bincount(states.ravel(), minlength=N_CODES))
        if structure.n_spared:  # as likely as not there are any, and then any number of them
            value += betaln(structure.n_spared + 1, p - structure.n_spared + 1)
        value += self._of_pairs(len(structure.pair_ends))
        value += _OPTIONAL_TERM * len(structure.loops) * (not self.expects_loops)
        optional = structure.noisy, structure.trust < np.inf, structure.slow
        return float(value + _OPTIONAL_TERM * (sum(optional) + structure.free_means))

    def chances_of_designs(self, structure: Structure) -> np.ndarray:
        """Given the hits, the chances that a condition's could as well be anywhere else; that only
        two conditions' could as well be exchanged; and that first labels tie them in place."""
        hits = np.array(structure.interventions.T, np.int64, order="C")
        alone = np.arange(len(self.groups))
        total = log_prior_of_hits(hits, self.groups) + np.log(2) * (self.groups.max() < alone[-1])
        free, untied = log_prior_of_free_choice(hits), log_prior_of_hits(hits, alone)
        return np.diff(np.exp([-np.inf, free - total, untied - total, 0])).clip(0)

    @cached_property
    def trusts(self) -> list[float]:
        """The values that it may have. From fewer rows, a draw would be all but singular.

        Saved answers may have others, so `log_density` does not check.
        """
        powers = (2.0**power for power in range(16, 2, -1))
        return [np.inf, *(trust for trust in powers if trust > 2 * len(self.edges))]

    @cached_property
    def density(self) -> tuple[float, float]:
        """The beta distribution of the share of pairs that are joined, about 2 / p, as it would be
        after seeing all pairs apart whose odds are learnt."""
        p = len(self.edges)
        return 2.0, max(p - 2.0, 1.0) + (np.isnan(self.edges) & ~np.eye(p, dtype=bool)).sum() / 2

    def edge_odds(self, structure: Structure, least: int = 0) -> np.ndarray:
        """(cause, effect): each edge's log odds, beside the others or else `least` many."""
        present = structure.graph & np.isnan(self.edges)
        count = min(max(present.sum(), least), int(self.density[1]) // 2)
        learnt: np.ndarray | float = self._of_learnt_edges(count + 1) - self._of_learnt_edges(count)
        children = present.sum(axis=1)
        hubs = self._of_hubs(children) if structure.slow else np.full(1, -np.inf)
        if hubs.max() > self._of_learnt_edges(children.sum()):
            others, best = children[:, None] - present, hubs.argmax()
            learnt = np.log((_HUBS[best] + others) / (self._apart[best, :, None] - others - 1))
        return np.where(np.isnan(self.edges), learnt, self.edges)

    def hit_odds(self, states: np.ndarray) -> np.ndarray:
        """(environment, variable): the log odds that a pair is disturbed, given all the others."""
        hits = np.array(states.T > 0, np.int64, order="C")
        cells = hits @ (self.groups[:, None] == np.arange(self.groups.max() + 1))
        # Pairs that agree in all these counts have the same odds.
        of_groups = (cells > 0).sum(axis=0), np.bincount(self.groups)
        of_environments = hits.sum(axis=0), *(counts[self.groups] for counts in of_groups)
        of_variables = hits.sum(axis=1), (cells > 0).sum(axis=1)
        rows, columns = (_numbered(each) for each in (of_environments, of_variables))
        keys = (cells[:, self.groups] * 2 + hits) * (rows.max() + 1) + rows
        keys = keys * (columns.max() + 1) + columns[:, None]
        _, examples, which = np.unique(keys, return_index=True, return_inverse=True)
        now, odds = log_prior_of_hits(hits, self.groups), []
        for pair in examples:
            hits.flat[pair] ^= 1
            odds.append((log_prior_of_hits(hits, self.groups) - now) * (2 * hits.flat[pair] - 1))
            hits.flat[pair] ^= 1
        return np.array(odds)[which].reshape(hits.shape).T

    def kind_odds(self, states: np.ndarray) -> np.ndarray:
        """For each of `STATES`, the log probability that one more disturbed pair has it."""
        counts = np.bincount(states.ravel(), minlength=N_CODES)
        more = [log_prior_of_kinds(counts + (np.arange(N_CODES) == state)) for state in STATES]
        return np.array(more) - log_prior_of_kinds(counts)

    def pair_odds(self, count: int) -> float:
        """The log odds of one more confounded pair, beside `count`."""
        return self._of_pairs(count + 1) - self._of_pairs(count)

    def _of_pairs(self, count: int) -> float:
        """If there are any, each further one is as likely as not, and they may be any pairs."""
        p = len(self.edges)
        places = np.maximum(p * (p - 1) / 2 - np.arange(count), 1) / np.arange(1, count + 1)
        return float(_OPTIONAL_TERM * (count > 0) - np.log(2 * places).sum())

    @cached_property
    def _apart(self) -> np.ndarray:
        """(shape, cause): as in `density`, for the share of the variables that one acts on."""
        p = len(self.edges)
        return _HUBS * p / 2 + (np.isnan(self.edges) & ~np.eye(p, dtype=bool)).sum(axis=1) + 1

    def _of_hubs(self, children: np.ndarray) -> np.ndarray:
        """For each shape, with the same constant as `_of_learnt_edges`."""
        p = len(children)
        each = betaln(_HUBS + children, self._apart - children) - betaln(_HUBS, _HUBS * p / 2 + 1)
        return each.sum(axis=1) + betaln(2.0, max(p - 2.0, 1.0))

    def _of_learnt_edges(self, count: int) -> float:
        joined, apart = self.density  # either direction takes half of a pair's probability
        return float(betaln(joined + count, max(apart - count, 1.0)) - count * np.log(2))


def _numbered(counts: Sequence[np.ndarray]) -> np.ndarray:
    """The same number for the places at which all `counts` agree."""
    key = np.ravel_multi_index(tuple(counts), tuple(int(each.max()) + 1 for each in counts))
    return np.unique(key, return_inverse=True)[1]
