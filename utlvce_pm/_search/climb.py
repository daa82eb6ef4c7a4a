"""Improve one structure, with its number of latents held, until no move helps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from utlvce_pm._fit.imputation import joint_covariances, regressions
from utlvce_pm._fit.optimise import Estimate, minimise
from utlvce_pm._fit.regularisers import latent_strength
from utlvce_pm._fit.screening import edge_changes, target_changes
from utlvce_pm._fit.starts import cold_start
from utlvce_pm._graphs.knowledge import Knowledge
from utlvce_pm._graphs.paths import addable_edges, descendants
from utlvce_pm._model.latents import LatentForm
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Layout, Parameters, Structure
from utlvce_pm._search.costs import Costs
from utlvce_pm._search.ordering import best_structure

# Both on the scale of N x loss, where an edge costs about 15.
_TOLERANCE = 0.02
TIE = 0.5
_STEPS = 40


@dataclass(frozen=True)
class Scored:
    estimate: Estimate
    score: float  # N x loss plus costs

    @property
    def structure(self) -> Structure:
        return self.estimate.structure

    def beats(self, other: Scored) -> bool:
        return self.score < other.score - TIE


@dataclass(frozen=True)
class Climber:
    """The problem that is being searched, and the moves on it."""

    moments: Moments
    form: LatentForm
    knowledge: Knowledge
    costs: Costs

    def fit(
        self, structure: Structure, start: Parameters, max_steps: int, worth: float = np.inf
    ) -> Estimate:
        layout, n = Layout(self.moments, self.form, structure), self.moments.total
        return minimise(
            layout,
            start,
            tolerance=_TOLERANCE / n,
            max_steps=max_steps,
            regulariser=latent_strength(layout),
            worth=worth / n,
        )

    def score(self, structure: Structure, start: Parameters, rival: Scored | None = None) -> Scored:
        """Fit exactly. The fit may give up once it clearly cannot beat `rival`."""
        n, cost = self.moments.total, self.costs.of_structure(structure)
        estimate = self.fit(structure, start, _STEPS, rival.score - cost if rival else np.inf)
        score = n * estimate.loss + cost
        if rival is None or score < rival.score:
            score += self.costs.of_impostors(estimate)
        return Scored(estimate, score)

    def reorder(
        self,
        structure: Structure,
        parameters: Parameters,
        rng: np.random.Generator,
        markup: float = 1.0,
        heat: tuple[float, ...] = (),
    ) -> tuple[Structure, Parameters]:
        """Impute the latents and search all orders, with edges at `markup` times their cost."""
        n = self.moments.total
        joint = joint_covariances(self.moments, parameters)
        structure = best_structure(
            joint,
            self.moments.shares,
            structure,
            self.knowledge,
            (markup * self.costs.edge / n, self.costs.targets / n),
            rng,
            tuple(level * self.costs.edge / n for level in heat),
        )
        return structure, regressions(joint, self.moments, structure, parameters.factors)

    def climb(
        self, current: Scored, rng: np.random.Generator, rival: Scored | None = None
    ) -> Scored:
        """Alternate the two kinds of move, unless the gap to `rival` is too wide to close."""
        adjusted, reach = None, len(current.structure.dag) * self.costs.edge
        while rival is None or (
            current.structure.key != rival.structure.key and current.score < rival.score + 4 * reach
        ):
            before = current
            structure, start = self.reorder(current.structure, current.estimate.parameters, rng)
            if structure.key != current.structure.key:
                proposal = self.score(structure, start)
                current = proposal if proposal.beats(current) else current
            hope = 5 * (before.score - current.score) + reach / 2
            if current is adjusted or (rival is not None and current.score - hope > rival.score):
                break
            current = adjusted = self.adjust(current)
            if current is before:
                break
        return current

    def adjust(self, current: Scored) -> Scored:
        """Make the single changes that the curvature predicts to pay, each confirmed by a fit."""
        while True:
            for structure in self._promising(current):
                trial = self.score(structure, current.estimate.parameters, current)
                if trial.beats(current):
                    current = trial
                    break
            else:
                return current

    def turn(self, current: Scored) -> Scored:
        """The best reversal of one edge, each fitted afresh, since the latents may have to move."""
        best, structure = current, current.structure
        for i, j in np.argwhere(structure.dag).tolist():
            turned = structure.flipping((i, j), (j, i))
            if (
                self.knowledge.allows(turned.dag)
                and not (turned.dag & descendants(turned.dag).T).any()
            ):
                start = cold_start(Layout(self.moments, self.form, turned))
                trial = self.score(turned, start, best)
                best = trial if trial.beats(best) else best
        return best if best is current else self.adjust(best)

    def _promising(self, current: Scored) -> Iterator[Structure]:
        structure, knowledge, n = current.structure, self.knowledge, self.moments.total
        dag, p = structure.dag, len(structure.dag)
        curvature = current.estimate.curvature(1e-6)
        reach = descendants(dag)
        addable = addable_edges(dag, reach, knowledge)
        changes = n * edge_changes(current.estimate, curvature, addable, 200 + 5 * p)
        changes += np.where(dag, -self.costs.edge, self.costs.edge)
        changes[~addable & ~(dag & ~knowledge.required)] = np.inf
        ranked = np.argsort(changes, axis=None, kind="stable")[: 3 * p]
        edges = [divmod(int(k), p) for k in ranked if changes.flat[k] < 0.3 * self.costs.edge]

        # Changes that touch different variables rarely interact, so try them together first.
        batch, touched = [], set[int]()
        for cause, effect in edges:
            if changes[cause, effect] >= 0 or touched & {cause, effect}:
                continue
            if not dag[cause, effect]:
                if reach[effect, cause]:
                    continue
                reach = reach | np.outer(reach[:, cause], reach[effect])
            batch.append((cause, effect))
            touched |= {cause, effect}
        while len(batch) > 1:
            yield structure.flipping(*batch)
            batch = batch[: len(batch) // 2]
        for edge in edges[:6]:
            yield structure.flipping(edge)

        relative = n * target_changes(current.estimate, curvature) / self.costs.targets
        relative = np.where(structure.targets, relative / 3, 0.6 / np.maximum(-relative, 1e-9))
        relative[knowledge.known_targets | knowledge.known_non_targets] = np.inf
        for variable in np.argsort(relative, kind="stable")[:4]:
            if relative[variable] < 1:
                yield structure.flipping_target(variable)
