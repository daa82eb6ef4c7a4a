"""Run the default search on a problem, and report its winner."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from utlvce_pm._errors import (
    ConvergenceWarning,
    InputError,
    ModelWarning,
    UtlvceWarning,
)
from utlvce_pm._graphs.knowledge import mended
from utlvce_pm._jobs.problem import Problem
from utlvce_pm._jobs.report import report, unshrunk
from utlvce_pm._parallel import progress_bar, ticking
from utlvce_pm._results.result import Result
from utlvce_pm._search.climb import Climber
from utlvce_pm._search.find import Found, Step, find
from utlvce_pm._search.proposals import Proposer, can_test_noise, gains_from_noise

_GRACE = 0.5  # seconds past the limit for the last fit


def check_model(interventions: Any, measurement_noise: Any) -> None:
    if not isinstance(interventions, str) or interventions not in ("any", "variance"):
        raise InputError(
            f"interventions is {interventions!r}. Use 'any' or 'variance'; those that you know "
            "of go in known_interventions."
        )
    if not isinstance(measurement_noise, bool | np.bool_) and measurement_noise != "auto":
        raise InputError(f"measurement_noise is {measurement_noise!r}. Use 'auto', True or False.")


def check_acyclic(feedback: Any) -> None:
    """For the paper's model and algorithms."""
    if isinstance(feedback, bool | np.bool_) and feedback:
        raise InputError(
            "The paper's model and algorithms have no loops. Leave out feedback=True, or leave out "
            "interventions='variance' and method='ges'."
        )


def deadline_of(time_limit: Any) -> float:
    if time_limit is None:
        return math.inf
    if isinstance(time_limit, bool) or not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit!r}.")
    return time.time() + float(time_limit)


@dataclass(frozen=True)
class SearchJob:
    problem: Problem
    counts: Sequence[int]
    interventions: str
    measurement_noise: bool | str
    seed: int
    deadline: float = math.inf

    @property
    def noisy(self) -> bool | None:
        if isinstance(self.measurement_noise, str):
            return None if self.interventions == "any" else False
        return bool(self.measurement_noise)

    def climber(self) -> Climber:
        problem, knowledge = self.problem, self.problem.knowledge
        moments = problem.moments
        if problem.by_pair and knowledge.baseline is None and moments.n_environments == 2:
            # Neither is like most, and one must be the reference for all variables alike.
            ranks = zip(
                knowledge.known_interventions.sum(axis=1) > 0,
                -moments.rows,
                problem.environment_order,
                strict=True,
            )
            knowledge = replace(knowledge, baseline=min(enumerate(ranks), key=lambda r: r[1])[0])
        return Climber(replace(problem.score, deadline=self.deadline), knowledge)

    def search(
        self, n_jobs: int | None, progress: bool | None, starts: Iterable[np.ndarray] = ()
    ) -> Found:
        dags = [mended(dag, self.problem.knowledge) for dag in starts]
        seed = np.random.SeedSequence(self.seed)
        with ticking(progress_bar(progress, "Searching", None, "starts")) as bar:
            return find(Proposer(self.climber(), self.counts, self.noisy, seed, n_jobs, bar), dags)

    def conclude(self, found: Found, others: Iterable[UtlvceWarning] = ()) -> Result:
        """Refit the winner without the priors that shrink its weights, and report it."""
        problem, best, moments = self.problem, found.best, self.problem.moments
        estimate = unshrunk(problem, best, self.deadline + _GRACE)
        tested = self.noisy is None and can_test_noise(moments.n_environments, moments.n_variables)
        problem = replace(problem, noise_untested=not tested)
        warnings = [*others, *self._warnings(found)]
        return Result(
            report(problem, estimate, best, self.counts, warnings),
            problem.outward(problem.knowledge.forbidden),
            problem.settings(
                method="search",
                interventions=self.interventions,
                measurement_noise=self.measurement_noise,
                n_latents=list(self.counts),
                seed=self.seed,
            ),
            _steps=pd.DataFrame(found.steps, columns=Step._fields),
        )

    def _warnings(self, found: Found) -> Iterator[UtlvceWarning]:
        if found.out_of_time:
            yield ConvergenceWarning(
                "The search reached its time limit, so this is the best model so far and may lack "
                "edges or have false ones. Raise time_limit (--time-limit) to let it finish."
            )
            return
        if self.noisy is False and gains_from_noise(self.climber(), found.best):
            yield ModelWarning(
                "The variables seem to be measured with noise, which makes false edges where it is "
                "left out of the model. Try measurement_noise=True (--measurement-noise)."
            )
