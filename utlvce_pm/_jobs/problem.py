"""A user's data and options, checked once and put in the order that the computation uses."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import expit, logit

from utlvce_pm._data.environments import Environments, as_environments
from utlvce_pm._data.options import InputOptions, Labels
from utlvce_pm._data.pooling import with_one_baseline
from utlvce_pm._errors import InputError, listing
from utlvce_pm._fit.score import Score
from utlvce_pm._graphs.arguments import Seed, generator, whole_number
from utlvce_pm._graphs.coerce import (
    Candidates,
    as_adjacency,
    as_candidates,
    as_cyclic_adjacency,
    as_mask,
    as_pairs,
)
from utlvce_pm._graphs.edge_prior import as_edge_probabilities
from utlvce_pm._graphs.interventions import GAINED, SEVERED, VARIANCE, as_interventions
from utlvce_pm._graphs.knowledge import Knowledge
from utlvce_pm._model.latents import LatentForm, identifiable_latents
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Structure
from utlvce_pm._model.structure_prior import StructurePrior
from utlvce_pm._search.penalty import Penalty

_DEFAULT_MOST_LATENTS = 10
_SUREST = 1e-6  # a prior is soft evidence, even where it says 0 or 1
_NO_CONTRAST = (
    "A target's noise differs between environments, and the data are a single one. If a column "
    "names the environments, pass it by keyword as environment= (--environment)."
)


@dataclass(frozen=True)
class Problem:
    """`data` is in the user's order. `moments`, `form` and `knowledge` are in the canonical one."""

    data: Environments
    variable_order: np.ndarray
    environment_order: np.ndarray
    moments: Moments
    form: LatentForm
    knowledge: Knowledge
    penalty: Penalty
    by_pair: bool  # whether each (environment, variable) pair has a state of its own
    edge_odds: np.ndarray | None = None  # (cause, effect): stated log odds, or NaN
    feedback: bool | str = False  # as in `discover`
    noise_untested: bool = False  # the search was not free to add measurement noise

    @classmethod
    def of(
        cls,
        data: Any,
        environment: Labels,
        latent_covariance: object,
        penalty: Penalty | None = None,
        *,
        by_pair: bool = False,
        options: InputOptions | None = None,
        edge_prior: Any = None,
        feedback: bool | str = False,
        **knowledge: Any,
    ) -> Problem:
        """`by_pair` asks for the wider model, and `options` are for the input."""
        if not isinstance(penalty, Penalty | None):
            raise InputError(f"penalty is {penalty!r}. Give one such as Penalty(lambda_=0.01).")
        if not isinstance(feedback, bool | np.bool_) and str(feedback) != "auto":
            raise InputError(f"feedback is {feedback!r}. Use 'auto', True or False.")
        data = as_environments(data, environment, **(options or {}))
        data, knowledge["baseline"] = with_one_baseline(data, knowledge.get("baseline"))
        moments = Moments.of(data)
        variables, environments = moments.canonical_order()
        knowledge["feedback"] = bool(feedback) and by_pair and len(data) > 1
        known = _completed(Knowledge.build(data.variables, data.names, **knowledge), data, by_pair)
        odds = None
        if edge_prior is not None:
            stated = as_edge_probabilities(edge_prior, data.variables)
            odds = logit(stated.clip(_SUREST, 1 - _SUREST))[np.ix_(variables, variables)]
        return cls(
            data,
            variables,
            environments,
            moments.permuted(variables, environments),
            LatentForm.of(latent_covariance, data.names).permuted(environments),
            known.permuted(variables, environments),
            Penalty() if penalty is None else penalty,
            by_pair and len(data) > 1,
            odds,
            feedback if isinstance(feedback, str) else bool(feedback),
        )

    @property
    def variables(self) -> list[Hashable]:
        """The names in the canonical order."""
        return [self.data.variables[k] for k in self.variable_order]

    @property
    def environments(self) -> list[Hashable]:
        return [self.data.names[e] for e in self.environment_order]

    @property
    def score(self) -> Score:
        p, has_means = self.moments.n_variables, self.data._provenance.get("means", True)
        prior = StructurePrior.of(self.edge_odds, p, self.environments, self.by_pair)
        prior = replace(prior, expects_loops=self.feedback is True)
        return Score.of(self.moments, self.form, prior, has_means)

    def layout(self, structure: Structure) -> Layout:
        return Layout(self.moments, self.form, structure)

    def part(self, data: Environments) -> Moments:
        """Some of the rows, in the same units and order as the whole."""
        like = self.moments.permuted(np.argsort(self.variable_order), self.environment_order)
        return Moments.of(data, like).permuted(self.variable_order, self.environment_order)

    def inward(self, matrix: np.ndarray) -> np.ndarray:
        return matrix[np.ix_(self.variable_order, self.variable_order)]

    def outward(self, matrix: np.ndarray) -> np.ndarray:
        back = np.argsort(self.variable_order)
        return matrix[np.ix_(back, back)]

    def graphs(self, given: Any, most: int, seed: int) -> Candidates:
        """A user's candidates by label, in the canonical order."""
        dags, notices = as_candidates(given, self.data.variables, most=most, rng=generator(seed))
        return Candidates({label: self.inward(dag) for label, dag in dags.items()}, notices)

    def structure(
        self,
        dag: Any,
        targets: Any,
        n_latents: Any,
        interventions: Any = None,
        noisy: Any = False,
        pairs: Any = (),
    ) -> Structure:
        """A user's graph, targets, number of latents and interventions, in the canonical order."""
        data, has_contrast = self.data, len(self.data) > 1
        if isinstance(targets, str) and not has_contrast:  # likely meant as the environment
            raise InputError(f"targets is {targets!r}. {_NO_CONTRAST}")
        if not isinstance(noisy, bool | np.bool_):
            raise InputError(f"measurement_noise must be True or False here, not {noisy!r}.")
        if targets is None:
            targets = data.variables if interventions is None else ()
        mask = as_mask(targets, data.variables, "targets") & has_contrast
        states = as_interventions(
            interventions, data.names, data.variables, "interventions", GAINED
        )
        states = np.where(data._constant, SEVERED, states | mask * VARIANCE).astype(np.int8)
        may_loop = self.feedback is True or (self.feedback and interventions is not None)
        graph = (as_cyclic_adjacency if may_loop else as_adjacency)(dag, data.variables)
        made = Structure(graph, states, self.latent_count(n_latents), bool(noisy))
        made = replace(made, pairs=as_pairs(pairs, data.variables))
        return made.permuted(self.variable_order, self.environment_order)

    def latent_count(self, n_latents: Any) -> int:
        count, p = whole_number(n_latents, "n_latents", least=0), self.moments.n_variables
        if count > p:
            raise InputError(
                f"n_latents is {count}, more than the number of variables, {p}. They identify at "
                f"most {identifiable_latents(p)} hidden causes. Ask for fewer."
            )
        return count

    def latent_counts(self, n_latents: Any) -> list[int]:
        """The numbers to choose among. By default, at least three variables for each latent."""
        p = self.moments.n_variables
        if n_latents is None:
            most = min(identifiable_latents(p), (p + 1) // 3, _DEFAULT_MOST_LATENTS)
            return list(range(most + 1))
        several = isinstance(n_latents, Iterable) and not isinstance(n_latents, str)
        counts = sorted(set(map(self.latent_count, n_latents if several else [n_latents])))
        if not counts:
            raise InputError("n_latents is empty. Give one number, or several such as range(4).")
        return counts

    def settings(self, **others: Any) -> dict[str, Any]:
        """What a result records of how it was made, as plain values."""
        names, knowledge, form = self.variables, self.knowledge.with_loops(), self.form
        implied = (knowledge.required.T & (not knowledge.allows_loops)) | np.eye(
            len(names), dtype=bool
        )

        def edges(matrix: np.ndarray) -> list[tuple[Hashable, Hashable]]:
            return [(names[i], names[j]) for i, j in np.argwhere(matrix)]

        stated = {
            "required_edges": edges(knowledge.required),
            "forbidden_edges": edges(knowledge.forbidden & ~implied),
            "known_targets": [names[j] for j in np.flatnonzero(knowledge.known_targets)],
            "known_non_targets": [names[j] for j in np.flatnonzero(knowledge.known_non_targets)],
            "known_interventions": [
                (self.environments[e], names[j])
                for e, j in np.argwhere(knowledge.known_interventions)
            ],
        }
        if knowledge.baseline is not None:
            others["baseline"] = self.environments[knowledge.baseline]
        if self.by_pair:
            others["feedback"] = self.feedback
        if self.edge_odds is not None:
            values = np.unique(expit(self.edge_odds[~np.eye(len(names), dtype=bool)]).round(12))
            is_one = len(values) == 1 and not np.isnan(values[0])
            others["edge_prior"] = float(values[0]) if is_one else "table"
        if len(self.data) == 1:
            del stated["known_non_targets"]  # implied, and not stated
        if knowledge.max_in_degree < len(names):
            others["max_in_degree"] = knowledge.max_in_degree
        kind = "unperturbed" if (form.bounds == 1).all() else "known"
        others["latent_covariance"] = kind if form.is_bounded else form.pattern
        return others | {name: value for name, value in stated.items() if value}


def _completed(known: Knowledge, data: Environments, by_pair: bool) -> Knowledge:
    """Add what the data themselves settle."""
    if len(data) == 1:  # a target would direct its edges on no evidence
        if known.known_targets.any() or known.known_interventions.any():
            name = "known_targets" if known.known_targets.any() else "known_interventions"
            raise InputError(f"{name} cannot be used. {_NO_CONTRAST}")
        return replace(known, known_non_targets=~known.known_targets)

    constant = data._constant
    against = known.known_non_targets | ((known.known_kinds != 0) & (known.known_kinds != SEVERED))
    if (refused := constant & (against | (not by_pair))).any():
        j = int(refused.any(axis=0).argmax())
        where = listing(data.names[e] for e in np.flatnonzero(refused[:, j]))
        reason = (
            "which is a cut, but the background knowledge says otherwise. Correct that"
            if by_pair
            else "which is a cut, and the paper's model has none. Use discover with its default "
            "settings, give fit its interventions"
        )
        raise InputError(
            f"Column {data.variables[j]!r} is constant in environment {where}, {reason}, or leave "
            "the column out with columns= (--columns)."
        )
    if not by_pair:
        return replace(
            known, known_targets=known.known_targets | known.known_interventions.any(axis=0)
        )
    return replace(
        known,
        known_interventions=known.known_interventions | constant,
        known_kinds=np.where(constant, SEVERED, known.known_kinds).astype(np.int8),
    )


def checked_seed(seed: Seed) -> int:
    """A whole number that stands for `seed`, so that the result can record it."""
    rng = generator(seed)
    return int(seed) if isinstance(seed, Integral) else int(rng.integers(2**32))


def check_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
