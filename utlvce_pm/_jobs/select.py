"""`select` and `select_targets`: the paper's Algorithms 1 and 2."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np

from utlvce_pm._data.environments import as_environments
from utlvce_pm._data.options import InputOptions, Labels
from utlvce_pm._errors import InputError, ModelWarning, UtlvceWarning, listing
from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.restarts import polished
from utlvce_pm._graphs.arguments import Seed, whole_number
from utlvce_pm._graphs.coerce import Candidates, as_adjacency
from utlvce_pm._graphs.knowledge import mended
from utlvce_pm._jobs.problem import Problem, check_jobs, checked_seed
from utlvce_pm._jobs.report import report
from utlvce_pm._jobs.selection_tables import candidate_table, path_table
from utlvce_pm._model.latents import KnownPerturbations
from utlvce_pm._parallel import one_thread, progress_bar, run_all
from utlvce_pm._results.result import Result
from utlvce_pm._search.criteria import ByPenalty, ByValidation
from utlvce_pm._search.penalty import Penalty
from utlvce_pm._search.selection import Choice, Selector

# The most members of one class that are tried, without and with pruning.
_MOST_SCORED, MOST_PRUNED = 1000, 50
_FRACTIONS = (0.7, 0.15, 0.15)  # training, validation of the graph, validation of the targets


def select(
    data: Any,
    candidates: Any,
    prune: bool = False,
    *,
    environment: Labels = None,
    n_latents: int | Iterable[int] | None = None,
    latent_covariance: str | KnownPerturbations = "full",
    penalty: Penalty | None = None,
    splits: int = 0,
    required_edges: Any = (),
    forbidden_edges: Any = (),
    tiers: Any = (),
    max_in_degree: int | None = None,
    known_targets: Any = (),
    known_non_targets: Any = (),
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Unpack[InputOptions],
) -> Result:
    """Choose the best of some graphs, then its targets: the paper's Algorithms 1 and 2.

    It uses the paper's model, in which environments change only variances, so a cut misleads it.
    The arguments that are not listed here are those of `discover`.

    Parameters
    ----------
    candidates
        One graph, or a list or dict of them. A CPDAG or an `EquivalenceClass` stands for its
        members; of a very large one, a random sample is tried, with a warning.
    prune
        First delete each candidate's spurious edges (Algorithm 2).
    penalty
        The penalty that decides when `splits` is 0.
    splits
        Decide by validation instead, on this many random splits of the rows: 70% to fit, 15% to
        choose the graph and the number of hidden causes, and 15% to choose the targets. Of the
        splits' answers, the one that scores best on all rows is returned.

    Examples
    --------
    >>> from utlvce_pm import EquivalenceClass, simulate
    >>> truth = simulate.problem(simulate.chain(6), n_latents=1)
    >>> result = select(truth.data, EquivalenceClass(truth.dag), environment="environment")
    >>> len(result.candidates), truth.dag in result.equivalence_class
    (6, True)
    """
    problem = Problem.of(
        data,
        environment,
        latent_covariance,
        penalty,
        options=options,
        required_edges=required_edges,
        forbidden_edges=forbidden_edges,
        tiers=tiers,
        max_in_degree=max_in_degree,
        known_targets=known_targets,
        known_non_targets=known_non_targets,
    )
    check_jobs(n_jobs)
    counts = problem.latent_counts(n_latents)
    selection = Selection.of(problem, counts, prune, splits, checked_seed(seed))
    dags = problem.graphs(candidates, MOST_PRUNED if prune else _MOST_SCORED, selection.seed)
    with one_thread():
        return selection.run(dags, n_jobs, progress, {"method": "select"})


def select_targets(data: Any, dag: Any, **options: Any) -> Result:
    """Choose the targets and the number of hidden causes for one DAG, with `select`'s options."""
    data = as_environments(
        data,
        options.pop("environment", None),
        **{k: options.pop(k) for k in list(options) if k in InputOptions.__annotations__},
    )
    return select(data, [as_adjacency(dag, data.variables)], False, **options)


@dataclass(frozen=True)
class Selection:
    problem: Problem
    counts: Sequence[int]
    prune: bool
    splits: int
    seed: int

    @classmethod
    def of(
        cls, problem: Problem, counts: Sequence[int], prune: Any, splits: Any, seed: int
    ) -> Selection:
        if not isinstance(prune, bool | np.bool_):
            raise InputError(
                f"prune must be True or False, not {prune!r}. Pass other options by name."
            )
        return cls(problem, counts, bool(prune), whole_number(splits, "splits", least=0), seed)

    def run(
        self,
        given: Candidates,
        n_jobs: int | None,
        progress: bool | None,
        record: Mapping[str, Any],
    ) -> Result:
        problem, by_penalty = self.problem, ByPenalty(self.problem.penalty)
        dags, left_out = self._lawful(given.dags)
        graphs = list(dags.values())
        if self.splits:
            seeds = np.random.SeedSequence(self.seed).generate_state(self.splits).tolist()
            with progress_bar(progress, "Validating", self.splits, "splits") as bar:
                task = partial(self._validate, graphs, n_jobs if self.splits == 1 else 1)
                choices = run_all(task, seeds, n_jobs, bar)
        else:
            moments, knowledge = problem.moments.bounded(), problem.knowledge
            selector = Selector(
                moments, problem.form, knowledge, by_penalty, by_penalty, self.prune
            )
            with progress_bar(progress, "Scoring", None, "fits") as bar:
                choices = [selector.choose(graphs, self.counts, n_jobs, bar)]

        fits: list[Estimate] = [
            polished(problem.layout(choice.estimate.structure), choice.estimate.parameters)
            for choice in choices
        ]
        best = int(np.argmin([by_penalty.across_latents(estimate) for estimate in fits]))
        options = {"prune": self.prune, "splits": self.splits, "n_latents": list(self.counts)}
        return Result(
            report(problem, fits[best], None, self.counts, [*left_out, *given.warnings]),
            problem.outward(problem.knowledge.forbidden),
            problem.settings(**record, **options, seed=self.seed),
            candidate_table(problem, dags, choices, best, validated=self.splits > 0),
            path_table(problem, choices[best]),
        )

    def _lawful(
        self, dags: Mapping[Hashable, np.ndarray]
    ) -> tuple[dict[Hashable, np.ndarray], list[UtlvceWarning]]:
        """Starting points are mended to obey the knowledge; finished candidates are left out."""
        knowledge = self.problem.knowledge
        if self.prune:
            return {label: mended(dag, knowledge) for label, dag in dags.items()}, []
        kept = {label: dag for label, dag in dags.items() if knowledge.allows(dag)}
        if not (dropped := [label for label in dags if label not in kept]):
            return kept, []
        breach = knowledge.violation(dags[dropped[0]], self.problem.variables)
        if not kept:
            raise InputError(
                f"No candidate obeys the background knowledge; in the first, {breach}. "
                "Change one of them, or pass prune=True to have the candidates mended."
            )
        message = (
            f"Candidates that contradict the background knowledge were left out: "
            f"{listing(dropped)}. In the first, {breach}."
        )
        return kept, [ModelWarning(message)]

    def _validate(self, dags: Sequence[np.ndarray], n_jobs: int | None, seed: int) -> Choice:
        problem = self.problem
        training, first, second = map(problem.part, problem.data.split(_FRACTIONS, seed=seed))
        criteria = ByValidation(first), ByValidation(second)
        selector = Selector(
            training.bounded(), problem.form, problem.knowledge, *criteria, self.prune
        )
        return selector.choose(dags, self.counts, n_jobs)
