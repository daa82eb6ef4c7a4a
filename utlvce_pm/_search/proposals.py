"""The stages of the search. Each offers the best model that some restarts reach, and no more.

Which restarts are made is a matter of effort alone: whatever they reach is judged by the score.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
from tqdm import tqdm

from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.score import Point
from utlvce_pm._fit.screening import Departures
from utlvce_pm._fit.starts import dense_components, with_errors
from utlvce_pm._graphs.knowledge import mended
from utlvce_pm._model.likelihood import DRIFT
from utlvce_pm._model.parameters import FIRST_MEAN_TERMS
from utlvce_pm._parallel import Broadcast, local_workers, threads
from utlvce_pm._search.climb import Climber
from utlvce_pm._search.moves import ANY_SIGNS
from utlvce_pm._search.restarts import (
    Restart,
    confounding,
    escapes,
    fresh_restarts,
    random_restarts,
    slow_restarts,
)

# Variables. The fewest leave the most optima, and the most make a spare latent slow to fit.
_VERY_FEW, _MANY, _VERY_MANY = 12, 30, 200
_STRONG = 10  # times a latent's cost; edges cannot replace such a one, and take ages to try
_PILOT_PARENTS = 5  # a missing latent would give every variable dozens
_NOISE_WORK = 2e8  # environments x variables^3, beyond which measurement noise must be asked for
_NOISE_STILL_TO_EARN = 0.75  # of its cost, once the graph has adapted to it
REMIXING = "loops and confounded pairs"


def can_test_noise(n_environments: int, n_variables: int) -> bool:
    return n_environments * n_variables**3 <= _NOISE_WORK


def gains_from_noise(climber: Climber, point: Point) -> bool:
    """Whether measurement noise earns a part of its cost even before the graph adapts to it."""
    if not can_test_noise(*point.structure.interventions.shape):
        return False
    slack = _NOISE_STILL_TO_EARN * climber.score.occam(point.structure).errors
    bar, start = replace(point, score=point.score + slack), with_errors(point.parameters, 0.1)
    return climber.score(replace(point.structure, noisy=True), start, bar).beats(bar)


class Proposer:
    """`counts` are the numbers of latents to choose among; `noisy=None` leaves that open."""

    def __init__(
        self,
        climber: Climber,
        counts: Sequence[int],
        noisy: bool | None,
        seed: np.random.SeedSequence,
        n_jobs: int | None = None,
        bar: tqdm | None = None,
    ) -> None:
        self.climber, self.counts, self.noisy = climber, counts, noisy
        self.optima: list[Point] = []  # all that were reached with an allowed number of latents
        self._seed, self._rng = seed, np.random.default_rng(seed)
        self._n_jobs, self._bar, self._shared = n_jobs, bar, Broadcast(climber, brief=True)
        self._p, self._made = climber.score.moments.n_variables, set[object]()
        self._overshot = set[int]()  # numbers of latents that the pilot found too many

    def first(self, starts: Sequence[np.ndarray]) -> Point:
        """It has enough latents, since with too few a climb adds many false edges."""
        self._show("first graph")
        if self._p <= _MANY:
            h = min(self.counts, key=lambda count: abs(count - 2))
            restarts = fresh_restarts(h)
            self._is_new(h)
        else:
            pilot = self._pilot()
            h = pilot.structure.n_latents
            restarts = [Restart(h, (), pilot)]
        restarts += [Restart(h, (), self.climber.bare(dag)) for dag in starts]
        best = min(self._arrivals(restarts, None), key=lambda point: point.score)
        self.optima = self.optima or [best]  # the data may be unable to show a known target
        return best

    def widen(self, best: Point) -> Point | None:
        """From now on, propose loops and confounded pairs too, if the model has them.

        It returns the model to go on from, which is another if a loop is required.
        """
        if not self.climber.score.prior.by_pair:
            return None
        knowledge = self.climber.knowledge.with_loops()
        self.climber = replace(self.climber, knowledge=knowledge, remixes=True)
        self._shared = Broadcast(self.climber, brief=True)
        if not knowledge.allows(best.structure.graph):
            closed = replace(best.structure, graph=mended(best.structure.graph, knowledge))
            self.optima = [best := self.climber.score(closed, best.parameters).point]
        return best

    def around(self, best: Point) -> Iterator[tuple[str, Point]]:
        """The stages by name, the likeliest to improve on `best` first."""
        if self.climber.remixes:
            self._show(REMIXING, best)
            yield from self._best(REMIXING, self._arrivals(self._towards_loops(best), None))
            if best.structure.is_recursive:  # the other stages have been through it
                return
        for name, restarts in chain(self._stages(best), self._with_less_trust(best)):
            self._show(name, best)
            arrivals = self._arrivals(restarts, best)
            yield from self._best(name, arrivals)
            if any(restart.shaken for restart in restarts):
                continue
            returns = [back for point in arrivals for back in self._returns(point, best)]
            yield from self._best(
                f"{name}, then the former number of hidden causes", self._arrivals(returns, best)
            )
        if best.structure.n_latents and self._p <= _VERY_FEW and not self.climber.remixes:
            self.optima.append(self.climber.turn(best))
            yield "reverse an edge", self.optima[-1]

    def _stages(self, best: Point) -> Iterator[tuple[str, list[Restart]]]:
        structure, small = best.structure, self._p <= _MANY
        h, at = structure.n_latents, self.counts.index(structure.n_latents)
        more, fewer = self.counts[at + 1 : at + 2], self.counts[at - 1] if at else h - 1
        if not small and self._overshot.union(p.structure.n_latents for p in self.optima) & {*more}:
            more = ()
        replaceable = h > 0 and (self._p <= _VERY_MANY or self._paying(best, _STRONG) < h)

        rugged = self._is_rugged(best)
        if not small and (kept := self._worth_keeping(best)) < h and self._is_new("faint", h):
            yield "drop the faint hidden causes", [Restart(kept, (2,), best)]
        yield "other error terms", self._other_terms(best, rugged)
        # Slow edges that are given up for a latent do not return one at a time.
        thinning = () if structure.slow else (4, 2) if small else (4,)
        origin = self._grown(best) if structure.slow and more and not small else best
        restarts = [Restart(max(k, origin.structure.n_latents), thinning, origin) for k in more]
        dropping = [Restart(fewer, (2 if small else 8,), best, forget=0)] * replaceable
        if small:
            restarts += dropping
        else:  # the pilot errs towards too many
            yield "more or fewer hidden causes", dropping
        # Measurement noise can stand in for a missing latent and the reverse, so they compete.
        if self.noisy is None and structure.noisy:
            restarts += [Restart(count, (2,), best, noisy=False) for count in (h, *more)]
        elif self.noisy is None and (small or rugged) and gains_from_noise(self.climber, best):
            restarts.append(Restart(h, (4, 2), best, noisy=True))
        yield "more or fewer hidden causes", restarts
        if structure.n_spared:  # a local latent can take the faint edges of a measured cause
            strengths = confounding(best.parameters).diagonal()
            ranked = [int(j) for j in np.argsort(-strengths) if strengths[j] > 0]
            faint = [j for j in ranked if strengths[j] < 0.25][:6]
            restarts = [Restart(h, (), best, promote=j) for j in faint]
            # Or it can be a copy of a variable that has no measured cause.
            copied = [j for j in ranked if j not in faint and not structure.graph[:, j].any()][:2]
            restarts += [Restart(k, (1,), best, promote=j) for j in copied for k in (h, fewer)]
            yield "replace a hidden cause by a measured one", restarts
        if not small:
            yield "re-estimate a hidden cause", escapes(best)[: 2 * (rugged and replaceable)]
            return
        yield "drop a hidden cause", [Restart(fewer, (2,), best, forget=k) for k in range(1, h)]
        if self.climber.remixes:
            return
        for restart in escapes(best):
            yield "restart near the best model", [restart]
        for count in (h, *more, fewer, self.counts[0]) if rugged else (h,):
            if count in self.counts and self._is_new(count):
                yield (
                    "start afresh",
                    [replace(r, noisy=structure.noisy) for r in fresh_restarts(count)],
                )
        near = [count for count in (h, *more) if count]
        for attempt in range(min(1000 // self._p**2, 6) if rugged and near else 0):
            yield "start at random", random_restarts(best, near[attempt % len(near)])

    def _with_less_trust(self, best: Point) -> Iterator[tuple[str, list[Restart]]]:
        """The trust follows what the edges and hits leave unexplained, and they pay only under it.

        This comes last, since a lower trust would also excuse a hidden cause that is missing.
        """
        structure, trusts = best.structure, self.climber.score.prior.trusts
        if lower := [trust for trust in trusts if trust < structure.trust < np.inf]:
            yield "a lower trust", [Restart(structure.n_latents, (1,), best, trust=max(lower))]

    def _towards_loops(self, best: Point) -> list[Restart]:
        """Loops can tip the balance between slow edges and others, so both get their turn."""
        restarts = [Restart(best.structure.n_latents, (), best)]
        if self._is_rugged(best) and not best.structure.slow and best.structure.interventions.any():
            counts = {best.structure.n_latents, max(best.structure.n_latents - 1, self.counts[0])}
            restarts += [
                Restart(h, (), best, bend=0.05, from_responses=True)
                for h in sorted(counts.intersection(self.counts))
                if self.climber.score.layout(best.structure).moments.models_means
                and self._is_new(REMIXING, h)
            ]
        reach = 4 * self._p * self.climber.costs(best.structure, False).edge
        for slow in (False, True) if self._is_new(REMIXING) else ():
            kind = [point for point in self.optima if point.structure.slow == slow]
            leader = min(kind, key=lambda point: point.score, default=None)
            if leader is None or leader.score > best.score + reach:
                continue
            h = leader.structure.n_latents
            restarts += [Restart(h, (), leader)] * (slow != best.structure.slow)
            if slow and self.climber.knowledge.allows_loops:
                restarts += slow_restarts(h, (), (0.05, 0.15, 0.4)) * (self._p <= _MANY)
        return restarts

    def _other_terms(self, best: Point, rugged: bool) -> list[Restart]:
        """Drift, shifts and slow edges can each explain a change of mean, so each is a trap."""
        structure, h = best.structure, best.structure.n_latents
        if not self.climber.score.moments.models_means:
            return []
        restarts = []
        if structure.free_means or best.parameters.drifts.max() > np.exp(FIRST_MEAN_TERMS[DRIFT]):
            restarts.append(Restart(h, (1,), best, free_means=False, forgets_drift=True))
        if not structure.free_means:
            restarts.append(Restart(h, (), best, free_means=True))
        hit = structure.interventions > 0
        is_due = rugged or bool(hit.sum() > hit.any(axis=1).sum())  # some may be mere responses
        is_due = is_due and structure.moves_a_mean and not structure.slow
        if is_due and self._slow_is_in_reach(best) and self._is_new("slow", self._slow_latents(h)):
            is_told = (~self.climber.knowledge.known_interventions.any(axis=1)).sum() <= 1
            signs = [ANY_SIGNS] if is_told else [(-1, 1), (0,)]
            restarts += slow_restarts(self._slow_latents(h), signs, (0.15,) * (self._p <= _MANY))
        return restarts

    def _slow_is_in_reach(self, best: Point) -> bool:
        """Whether all that the model pays could make up for what slow edges lose on the rows."""
        score, structure = self.climber.score, best.structure
        moments, model = score.moments, best.parameters
        chance = Departures.of(Estimate.at(score.layout(structure), model)).chance_variances
        of_means = np.log(chance / (model.noise * moments.mean_scales)).clip(0).sum()
        hope = score.cost(structure) + moments.saturated[1].sum() + of_means
        return bool(structure.trust < np.inf or moments.loss_without_correlations < hope)

    def _slow_latents(self, h: int) -> int:
        """With slow edges, only conditions of few rows can show a latent well."""
        return self.counts[0] if self.climber.score.moments.is_full_rank.all() else h

    def _returns(self, point: Point, best: Point) -> list[Restart]:
        """Back to the best model's number of latents, from another number with another graph.

        A spare latent can free the others from a trap, and then one of them is not needed. With
        one too few, the graph has the edges that a spare one hid.
        """
        h, reached = best.structure.n_latents, point.structure
        if reached.n_latents < h and point.beats(best):
            return [Restart(h, (), point)]
        if reached.n_latents > h and (reached.graph != best.structure.graph).any():
            ways = min(h + 1, 2) if self._p <= _MANY else 1
            return [Restart(h, (2,), point, forget=k) for k in range(ways)]
        return []

    def _pilot(self) -> Point:
        """A rough model of many variables, with about as many latents as pay."""
        knowledge, counts, rng = self.climber.knowledge, self.counts, self._rng
        most = min(knowledge.max_in_degree, _PILOT_PARENTS + knowledge.required.sum(axis=0).max())
        climber = replace(self.climber, knowledge=replace(knowledge, max_in_degree=most))
        guess = max(dense_components(climber.score.moments), 1)
        first = min(counts, key=lambda count: abs(count - guess))
        best: Point = Restart(first, (16,), noisy=bool(self.noisy)).travel(climber, rng)
        self._show("counting hidden causes", best)
        kept = self._worth_keeping(best, _STRONG if self._p > _VERY_MANY else 1)
        best = Restart(kept, (8,), best).approach(climber, rng).point
        for count in counts[counts.index(first) + 1 :] if kept == first else ():
            larger, best = (
                Restart(h, (8, 4), best).approach(climber, rng).point
                for h in (count, best.structure.n_latents)
            )
            if not larger.beats(best):
                self._overshot.add(count)
                break
            best = larger
        return best

    def _grown(self, point: Point) -> Point:
        """With all the further latents that pay beside its edges, to spare a climb for each."""
        for count in self.counts[self.counts.index(point.structure.n_latents) + 1 :]:
            larger = Restart(count, (), point).approach(self.climber, self._rng).point
            if not larger.beats(point):
                break
            point = larger
        return point

    def _worth_keeping(self, point: Point, times: float = 1) -> int:
        least = min(self._paying(point, times), point.structure.n_latents)
        return min(count for count in self.counts if count >= least)

    def _paying(self, point: Point, times: float) -> int:
        """How many latents are strong enough to earn roughly so many `times` their cost."""
        moments, parameters = self.climber.score.moments, point.parameters
        loadings = parameters.loadings * np.sqrt(parameters.precisions(moments.shares))[:, None]
        psi = np.tensordot(moments.shares, parameters.latent_covariances, 1)
        strengths = np.sort(np.linalg.eigvals(psi @ loadings.T @ loadings).real)[::-1]
        occam, counts = self.climber.score.occam(point.structure), range(len(psi) + 1)
        costs = np.diff([occam.latents(replace(point.structure, n_latents=k)) for k in counts])
        gains = moments.total * (strengths - np.log1p(strengths))
        return int(np.count_nonzero(gains > times * (costs + self._p * np.log(moments.total) / 4)))

    def _is_rugged(self, best: Point) -> bool:
        """Whether to expect many optima, and so to try harder."""
        return self._p <= _VERY_FEW or best.structure.trust < np.inf

    def _is_new(self, *restart: object) -> bool:
        """True only the first time, for restarts that always lead to the same place."""
        is_new = restart not in self._made
        self._made.add(restart)
        return is_new

    def _is_allowed(self, point: Point) -> bool:
        """A start from the means alone may have passed a known target over."""
        has_all = (point.structure.targets >= self.climber.knowledge.known_targets).all()
        return bool(has_all) and point.structure.n_latents in self.counts

    def _best(self, name: str, points: Sequence[Point]) -> Iterator[tuple[str, Point]]:
        if allowed := list(filter(self._is_allowed, points)):
            yield name, min(allowed, key=lambda point: point.score)

    def _arrivals(self, restarts: Sequence[Restart], rival: Point | None) -> list[Point]:
        if self.noisy is not None:
            restarts = [replace(restart, noisy=self.noisy) for restart in restarts]
        tasks = list(zip(restarts, self._seed.spawn(len(restarts)), strict=True))
        follow = partial(_follow, rival, local_workers(self._n_jobs))
        arrivals = self._shared.run_all(follow, tasks, self._n_jobs, self._bar)
        self.optima += filter(self._is_allowed, arrivals)
        return arrivals

    def _show(self, stage: str, best: Point | None = None) -> None:
        if self._bar is None or self._bar.disable:
            return
        if best is not None:
            found = best.structure
            stage += (
                f"; best so far: {found.graph.sum()} edges, {found.targets.sum()} targets, "
                f"{found.n_latents} hidden"
            )
        self._bar.set_postfix_str(stage, refresh=False)
        self._bar.update(0)


def _follow(
    rival: Point | None, cores: int, climber: Climber, task: tuple[Restart, np.random.SeedSequence]
) -> Point:
    restart, rng = task[0], np.random.default_rng(task[1])
    with threads(cores):
        start = restart.approach(climber, rng)
        keeps_edges = isinstance(restart.origin, Point) and not restart.penalties
        if restart.by_hits or (keeps_edges and start.structure.slow):
            # Or a search over orders would be measured against its spare edges.
            start = climber.adjust(start, rival)
        return climber.climb(start, rng, rival).point
