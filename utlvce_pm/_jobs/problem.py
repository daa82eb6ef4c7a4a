"""A user's data and options, checked once and put in the order that the computation uses."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from utlvce_pm._data.environments import Environments, as_environments
from utlvce_pm._errors import InputError
from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.starts import canonical_latents
from utlvce_pm._graphs.arguments import Seed, generator, whole_number
from utlvce_pm._graphs.coerce import Candidates, as_adjacency, as_candidates, as_mask
from utlvce_pm._graphs.knowledge import Knowledge
from utlvce_pm._model.latents import LatentForm, identifiable_latents
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Layout, Parameters, Structure
from utlvce_pm._results.fit import Fit
from utlvce_pm._search.penalty import Penalty

_DEFAULT_MOST_LATENTS = 10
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

    @classmethod
    def of(
        cls,
        data: Any,
        environment: Hashable | None,
        latent_covariance: object,
        penalty: Penalty | None = None,
        **knowledge: Any,
    ) -> Problem:
        if not isinstance(penalty, Penalty | None):
            raise InputError(f"penalty is {penalty!r}. Give one such as Penalty(lambda_=0.01).")
        data = as_environments(data, environment)
        moments = Moments.of(data)
        variables, environments = moments.canonical_order()
        known = Knowledge.build(data.variables, **knowledge)
        if len(data) == 1:  # a target would direct its edges on no evidence
            if known.known_targets.any():
                raise InputError(f"known_targets cannot be used. {_NO_CONTRAST}")
            known = replace(known, known_non_targets=~known.known_targets)
        return cls(
            data,
            variables,
            environments,
            moments.permuted(variables, environments),
            LatentForm.of(latent_covariance, data.names).permuted(environments),
            known.permuted(variables),
            Penalty() if penalty is None else penalty,
        )

    @property
    def variables(self) -> list[Hashable]:
        """The names in the canonical order."""
        return [self.data.variables[k] for k in self.variable_order]

    def layout(self, structure: Structure) -> Layout:
        return Layout(self.moments, self.form, structure)

    def part(self, data: Environments) -> Moments:
        """Some of the rows, in the same units and order as the whole."""
        scale = self.moments.scale[np.argsort(self.variable_order)]
        return Moments.of(data, scale).permuted(self.variable_order, self.environment_order)

    def inward(self, matrix: np.ndarray) -> np.ndarray:
        return matrix[np.ix_(self.variable_order, self.variable_order)]

    def outward(self, matrix: np.ndarray) -> np.ndarray:
        back = np.argsort(self.variable_order)
        return matrix[np.ix_(back, back)]

    def graphs(self, given: Any, most: int, seed: int) -> Candidates:
        """A user's candidates by label, in the canonical order."""
        dags, doubts = as_candidates(given, self.data.variables, most=most, rng=generator(seed))
        return Candidates({label: self.inward(dag) for label, dag in dags.items()}, doubts)

    def structure(self, dag: Any, targets: Any, n_latents: Any) -> Structure:
        """A user's graph, targets and number of latents, in the user's order."""
        variables, has_contrast = self.data.variables, len(self.data) > 1
        if isinstance(targets, str) and not has_contrast:  # likely meant as the environment
            raise InputError(f"targets is {targets!r}. {_NO_CONTRAST}")
        return Structure(
            as_adjacency(dag, variables),
            as_mask(variables if targets is None else targets, variables, "targets") & has_contrast,
            self.latent_count(n_latents),
        )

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

    def in_user_order(self, parameters: Parameters) -> Parameters:
        return parameters.permuted(
            np.argsort(self.variable_order), np.argsort(self.environment_order)
        )

    def report(self, estimate: Estimate, warnings: tuple[str, ...]) -> Fit:
        """The public face of an estimate."""
        return Fit(
            self.data,
            self.form.permuted(np.argsort(self.environment_order)),
            estimate.structure.permuted(np.argsort(self.variable_order)),
            self.in_user_order(canonical_latents(self.moments, self.form, estimate.parameters)),
            loss=estimate.loss + self.moments.loss_offset,
            penalty=Penalty(*self.penalty._filled(self.moments)),
            converged=bool(estimate.converged),
            warnings=(*self.data._notices, *warnings),
        )

    def settings(self, **others: Any) -> dict[str, Any]:
        """What a result records of how it was made, as plain values."""
        names, knowledge, form = self.variables, self.knowledge, self.form
        implied = knowledge.required.T | np.eye(len(names), dtype=bool)

        def edges(matrix: np.ndarray) -> list[tuple[Hashable, Hashable]]:
            return [(names[i], names[j]) for i, j in np.argwhere(matrix)]

        stated = {
            "required_edges": edges(knowledge.required),
            "forbidden_edges": edges(knowledge.forbidden & ~implied),
            "known_targets": [names[j] for j in np.flatnonzero(knowledge.known_targets)],
            "known_non_targets": [names[j] for j in np.flatnonzero(knowledge.known_non_targets)],
        }
        if len(self.data) == 1:
            del stated["known_non_targets"]  # implied, and not stated
        if knowledge.max_in_degree < len(names):
            others["max_in_degree"] = knowledge.max_in_degree
        kind = "unperturbed" if (form.bounds == 1).all() else "known"
        others["latent_covariance"] = kind if form.is_bounded else form.pattern
        return others | {name: value for name, value in stated.items() if value}


def checked_seed(seed: Seed) -> int:
    """A whole number that stands for `seed`, so that the result can record it."""
    rng = generator(seed)
    return int(seed) if isinstance(seed, Integral) else int(rng.integers(2**32))


def check_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
