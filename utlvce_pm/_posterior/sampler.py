"""Run several chains from the search's optima, and lengthen them while they disagree."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from utlvce_pm._fit.score import Point
from utlvce_pm._parallel import advance, progress_bar, run_all, worker_count
from utlvce_pm._posterior.draws import Draws
from utlvce_pm._posterior.inference_data import R_HAT_LIMIT
from utlvce_pm._posterior.priors import Priors
from utlvce_pm._posterior.record import Record
from utlvce_pm._posterior.regression import regression_on
from utlvce_pm._posterior.replicas import Replicas
from utlvce_pm._posterior.state import start_at
from utlvce_pm._search.climb import Climber

LEAST_DRAWS = 4  # for a split R-hat
_PLAUSIBLE = 20.0  # how far a start's score may lie from the best, on the scale of N x loss
_WARM_UP, _LEAST_WARM_UP = 0.2, 50  # as a share of the draws, and as a number of them
# Small problems leave the most uncertainty and have the cheapest sweeps, so they may take the most.
# The budget is for one draw, over all copies, times the square of the problem's size.
_BUDGET, _FIRST_SWEEPS, _MOST_SWEEPS = 2.4e6, 2, 32
_LIGHTER = 1.5  # tempered sweeps leave moves out, so this many count as one


class Chain(NamedTuple):
    replicas: Replicas
    record: Record
    rng: np.random.Generator


@dataclass(frozen=True)
class Sampler:
    climber: Climber  # the problem, `with_terms_held`
    priors: Priors
    draws: int
    back: tuple[np.ndarray, np.ndarray]  # the orders of the user's variables and environments

    def run(
        self,
        optima: Sequence[Point],
        seeds: Sequence[np.random.SeedSequence],
        largest_r_hat: Callable[[Draws], float],
        n_jobs: int | None,
        progress: bool | None,
    ) -> Draws:
        """`optima` come best first. At the climber's deadline the chains are cut short."""
        m, p = self.climber.score.moments.n_environments, self.climber.score.moments.n_variables
        budget, best = _BUDGET / (p * (p + m)) ** 2, optima[0]
        copies, sweeps = 2 if budget >= 4 * _FIRST_SWEEPS else 1, _FIRST_SWEEPS
        starts = cycle(
            _as_sampled(optimum, best)
            for optimum in optima
            if optimum.score <= best.score + _PLAUSIBLE
            and optimum.structure.terms == best.structure.terms
            and optimum.structure.n_latents in self.priors.latent_counts
        )
        chains = [self._started(list(islice(starts, copies)), seed) for seed in seeds]
        workers = worker_count(n_jobs)
        turns = [math.ceil(len(seeds) / workers) - k // workers for k in range(len(seeds))]
        while True:
            label, began = "Sampling" + " on" * (sweeps > _FIRST_SWEEPS), time.time()
            spacing = round(sweeps * _LIGHTER) if copies > 1 else sweeps
            with progress_bar(progress, label, len(chains), "chains") as bar:
                tasks = list(zip(chains, turns, strict=True))
                chains = run_all(partial(self._filled, spacing), tasks, n_jobs, bar)
            draws = Draws.joined([c.record.draws(c.replicas.cold.tally) for c in chains])
            sweeps, now = 2 * sweeps, time.time()
            has_time = now + 2 * (now - began) < self.climber.score.deadline
            if sweeps > min(budget / copies, 2 * _MOST_SWEEPS) or not has_time:
                return draws
            # Twice the length halves the excess, so chains that nearly agree get one round more.
            excess = (largest_r_hat(draws) - 1) / (R_HAT_LIMIT - 1)
            if not excess > 1 or (sweeps > _MOST_SWEEPS and excess > 2):
                return draws
            for chain in chains:
                chain.record.halve()

    def _started(self, starts: Sequence[Point], seed: np.random.SeedSequence) -> Chain:
        climber, priors, rng = self.climber, self.priors, np.random.default_rng(seed)
        placed = [start_at(climber.score.layout(s.structure), s.parameters, priors) for s in starts]
        regression, constants = regression_on(climber.score.moments, priors), placed[0][1]
        replicas = Replicas(priors, [state for state, _ in placed], regression, constants)
        return Chain(replicas, Record(climber, self.back, self.draws, rng), rng)

    def _filled(self, sweeps: int, task: tuple[Chain, int]) -> Chain:
        """The task ends with the number of chains that must share the time left in this worker."""
        (replicas, record, rng), turns = task
        warm_up = 0 if len(record) else max(round(_WARM_UP * self.draws), _LEAST_WARM_UP)
        replicas.advance(sweeps, rng)  # it may have to be compiled, which is not this chain's loss

        began, step = time.time(), 1 / (warm_up + self.draws - len(record))
        allowed = (self.climber.score.deadline - began) / turns
        for _ in range(warm_up):
            if time.time() - began > _WARM_UP * allowed:
                break
            replicas.advance(sweeps, rng)
            replicas.tune()
            advance(step)
        while len(record) < self.draws:
            if len(record) >= LEAST_DRAWS and time.time() - began > allowed:
                break
            record.add(*replicas.advance(sweeps, rng))
            advance(step)
        return task[0]


def _as_sampled(optimum: Point, best: Point) -> Point:
    """Without the terms that the sampler's statistics already allow for."""
    plain = replace(
        optimum.structure, spared=best.structure.spared, free_means=False, trust=np.inf, slow=False
    )
    return Point(plain, optimum.parameters.lasting, optimum.score)
