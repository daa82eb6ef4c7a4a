"""`Fit`: one graph with its fitted parameters."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from utlvce_pm._data.environments import Environments, as_held_out
from utlvce_pm._errors import InputError
from utlvce_pm._fit.curvature import Curvature
from utlvce_pm._fit.disturbances import Disturbances
from utlvce_pm._fit.objective import loss_at
from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.regularisers import prior_to_report
from utlvce_pm._fit.score import Point, Score
from utlvce_pm._fit.uncertainty import covariance_of_effects, loading_errors
from utlvce_pm._graphs.arguments import Seed, generator, whole_number
from utlvce_pm._graphs.coerce import to_digraph
from utlvce_pm._graphs.interventions import VARIANCE
from utlvce_pm._graphs.loops import named_loops
from utlvce_pm._graphs.paths import acyclic_part, moral_degree
from utlvce_pm._model.draw import draw_rows
from utlvce_pm._model.latents import LatentForm, latent_names
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Parameters, Structure
from utlvce_pm._model.structure_prior import StructurePrior
from utlvce_pm._model.variant import Variant
from utlvce_pm._parallel import one_thread
from utlvce_pm._results import wording
from utlvce_pm._results.fit_check import FitCheck
from utlvce_pm._results.summary import Section, Summarised, Summary
from utlvce_pm._results.tables import axis, intervention_table
from utlvce_pm._search.penalty import Penalty


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Summarised):
    """The fitted parameters of one graph, in the data's units. Made by `fit`.

    Attributes
    ----------
    data
        The statistics that were fitted.
    loss
        Minus twice the log likelihood per row, without its constant, with each environment
        about its own mean. Lower is better.
    penalty
        The weights behind `score`, with the defaults filled in.
    converged
        Whether the optimiser reached a minimum.
    warnings
        Every warning about the data or the model, as text.
    check
        How well the model describes the data.
    """

    data: Environments
    _form: LatentForm
    _structure: Structure
    _parameters: Parameters  # standardised
    loss: float = field(kw_only=True)
    penalty: Penalty = field(kw_only=True)
    converged: bool = field(kw_only=True)
    warnings: tuple[str, ...] = field(kw_only=True)
    check: FitCheck = field(kw_only=True)
    _variant: Variant = field(kw_only=True)
    _disturbances: Disturbances = field(kw_only=True)
    _mode: Point | None = field(default=None, kw_only=True)  # where the log posterior was taken
    _edge_odds: np.ndarray | None = field(default=None, kw_only=True)

    @cached_property
    def log_posterior(self) -> float:
        """What `discover` maximises: the log posterior probability of this graph, its interventions
        and its hidden causes, up to a constant of the data and of `edge_prior`.

        Higher is better. A difference of 3 is odds of about twenty to one.
        """
        if self._mode is not None:
            return self._mode.log_posterior
        data, by_pair = self.data, self._variant.by_pair
        prior = StructurePrior.of(self._edge_odds, len(data.variables), data.names, by_pair)
        score = Score.of(self._moments, self._form, prior, data._provenance.get("means", True))
        with one_thread():
            return score.exactly(self._structure, self._parameters).log_posterior

    @property
    def score(self) -> float:
        """The loss, with what the means add where they are modelled, plus the paper's penalty."""
        penalty = self.penalty._of(self._structure, self._moments)
        return self.loss + self._loss_of_means(self._moments, range(len(self.data))) + penalty

    @property
    def dag(self) -> nx.DiGraph:
        """`graph` without the weakest edges of any loops, so that it is always acyclic."""
        return to_digraph(self._acyclic(), self.data.variables)

    @property
    def graph(self) -> nx.DiGraph:
        """Every edge, over all variables. It may have loops."""
        return to_digraph(self._structure.graph, self.data.variables)

    @property
    def loops(self) -> list[frozenset[Hashable]]:
        """The sets of variables that feed back on each other; empty for a DAG."""
        return named_loops(self._structure.graph, self.data.variables)

    @property
    def confounded_pairs(self) -> list[tuple[Hashable, Hashable]]:
        """The pairs of variables that share a hidden cause of their own."""
        names = self.data.variables
        return [(names[a], names[b]) for a, b in self._structure.pair_ends]

    @property
    def targets(self) -> frozenset[Hashable]:
        """The variables that are disturbed in some environment."""
        disturbed = self._disturbances.reported.any(axis=0)
        return frozenset(self.data.variables[j] for j in np.flatnonzero(disturbed))

    @property
    def interventions(self) -> pd.DataFrame:
        """One row for each disturbed (environment, variable), as in `Result.interventions`."""
        return self._table(self._disturbances.reported > 0)

    @property
    def drift(self) -> float | None:
        """How far an untouched mean strays between environments, in standard deviations of noise.

        It is that of the typical variable. None where every mean is free: in the paper's model, and
        where that has the better `log_posterior`.
        """
        if not self._variant.models_means:
            return None
        model = self._parameters
        usual = model.noise[0] / self._disturbances.variance_ratios[0] + model.errors
        return float(np.median(model.drifts / usual)) ** 0.5

    @property
    def measurement_variances(self) -> pd.Series:
        """The variance of each variable's measurement noise; zero unless that is modelled."""
        errors = self._in_units.errors
        return pd.Series(errors, self._axis("variable"), name="variance", copy=True)

    @property
    def n_latents(self) -> int:
        """The number of hidden causes."""
        return self._structure.n_latents

    @property
    def weights(self) -> pd.DataFrame:
        """Direct effects. Rows are causes and columns are effects."""
        return self._by_edge(self._in_units.lasting.weights)

    @property
    def weight_errors(self) -> pd.DataFrame:
        """Large-sample standard errors of `weights`, for Gaussian noise and this graph."""
        layout, scale = self._estimate.layout, self._moments.scale
        errors = np.zeros(self._structure.graph.shape)
        errors[layout.causes, layout.effects] = self._covariance.diagonal() ** 0.5
        return self._by_edge(errors * scale / scale[:, None])

    @property
    def loadings(self) -> pd.DataFrame:
        """The hidden causes' effects, with a row for each variable and the strongest cause first.

        The data fix them only up to the hidden causes' scale and rotation.
        """
        return self._by_latent(self._in_units.loadings)

    @property
    def loading_errors(self) -> pd.DataFrame:
        """Standard errors of `loadings`, given the hidden causes' scale and rotation."""
        with one_thread():
            errors = loading_errors(self._estimate, self._curvature)
        return self._by_latent(errors * self._moments.scale[:, None])

    @property
    def noise_variances(self) -> pd.DataFrame:
        """The variance of each variable's own noise, environment by variable."""
        environments = axis(self.data.names, "environment")
        return pd.DataFrame(self._in_units.noise, environments, self._axis("variable"), copy=True)

    @property
    def latent_covariances(self) -> np.ndarray:
        """An array of shape (environment, hidden cause, hidden cause)."""
        return self._parameters.latent_covariances.copy()

    @property
    def intervention_strengths(self) -> pd.Series:
        """The paper's xi: the variance over environments of each standardised noise variance."""
        strengths = self._parameters.noise.var(axis=0) * self._structure.targets
        return pd.Series(strengths, self._axis("variable"), name="xi")

    @property
    def moral_degree(self) -> int:
        """The most neighbours that a variable has once the parents of each child are joined."""
        return moral_degree(self._structure.graph)

    @property
    def incoherence(self) -> float:
        """How far the hidden causes bear on single variables, in the worst environment.

        From sqrt(hidden causes / variables), for effects spread evenly, to 1. With none it is 0.
        """
        parameters = self._parameters
        if self.n_latents == 0:
            return 0.0
        unmix = np.eye(len(parameters.weights)) - parameters.weights
        noise = np.where(
            parameters.gains == 1, parameters.noise, np.median(parameters.noise, axis=0)
        )
        bases = np.linalg.qr(unmix @ (parameters.loadings / noise[:, :, None]))[0]
        return float(np.linalg.norm(bases, axis=2).max())

    def held_out_loss(
        self, data: Any, environment: Hashable | None = None, *, means: bool = False
    ) -> float:
        """The loss of these parameters on new rows from any of the same environments.

        As in `loss`, each environment's rows are taken about their own mean. With `means`, they are
        taken about the mean that the model expects there. Where the model lets each environment's
        covariance stray from its own, it expects a blend of the two.
        """
        new = as_held_out(data, environment, self.data)
        shown = np.array([self.data.names.index(name) for name in new.names])
        every, moments = np.arange(len(self.data.variables)), Moments.of(new, self._moments)
        structure = self._structure.permuted(every, shown)
        parameters = self._parameters.permuted(every, shown)
        if structure.trust < np.inf:
            fitted = self._moments.unbiased()
            weights = fitted.row_weights(structure.trust)[shown, None, None]
            expected = weights * parameters.covariances + (1 - weights) * fitted.covariances[shown]
            distances = np.linalg.solve(expected, moments.covariances).trace(axis1=1, axis2=2)
            loss = float(moments.shares @ (np.linalg.slogdet(expected)[1] + distances))
        else:
            loss = loss_at(moments, self._form.permuted(shown), structure, parameters)
        return loss + moments.loss_offset + (self._loss_of_means(moments, shown) if means else 0)

    def sample(
        self, rows: int | None = None, *, environment: Hashable = "environment", seed: Seed = 0
    ) -> pd.DataFrame:
        """Draw `rows` new rows in each environment; by default as many as were fitted.

        `environment` names the column that labels them.
        """
        if environment in self.data.variables:
            raise InputError(f"{environment!r} is a variable. Pass another name as environment=.")
        rng, means, blocks = generator(seed), self._disturbances.means, []
        model = self._parameters.with_pairs_as_latents
        for e, size in enumerate(self.data.sizes):
            count = int(size) if rows is None else whole_number(rows, "rows", least=1)
            gains, psi = model.gains[e], model.latent_covariances[e]
            weights, loadings = model.weights * gains, model.loadings * gains[:, None]
            drawn = draw_rows(weights, loadings, model.noise[e], psi, count, rng)
            if self._structure.noisy:
                drawn += rng.normal(0, np.sqrt(model.errors), drawn.shape)
            drawn = np.where(self.data._constant[e], self._moments.means[e], drawn + means[e])
            blocks.append(self._moments.centre + drawn * self._moments.scale)
        table = pd.DataFrame(np.vstack(blocks), columns=self._axis(None))
        table[environment] = axis(self.data.names, None).repeat([len(block) for block in blocks])
        return table

    def _summary(self) -> Summary:
        edges = self._edges(self._structure.graph)
        facts = [*wording.data_facts(self.data), ("Edges", str(len(edges))), *self._facts()]
        sections = [wording.edges_section(edges), *self._sections()]
        return Summary("UT-LVCE fit", facts, sections, self.warnings, self.data.variables)

    def _facts(self) -> list[tuple[str, str]]:
        targets, state = self.targets, "converged" if self.converged else "not converged"
        facts = [
            ("Targets", wording.named(name for name in self.data.variables if name in targets)),
            ("Hidden causes", str(self.n_latents)),
        ]
        if self.loops:
            loops = (wording.named(n for n in self.data.variables if n in s) for s in self.loops)
            facts.append(("Loops", wording.named(f"{{{loop}}}" for loop in loops)))
        if pairs := self.confounded_pairs:
            facts.append(("Confounded pairs", wording.named(f"{a} <-> {b}" for a, b in pairs)))
        if self._variant.by_pair:
            free = "too large or unknown, so the means are not used"
            drift = "untouched means vary by {:.2f} standard deviations of the noise"
            facts.append(("Drift", free if self.drift is None else drift.format(self.drift)))
        if self._structure.noisy:
            share = np.median(self._parameters.errors)
            noise = f"typically {share:.0%} of a variance; the weights are for the true quantities"
            facts.append(("Measurement noise", noise))
        score = f"{self.score:.4f} (loss {self.loss:.4f}, {state})"
        return [*facts, ("Fit", self.check.verdict), ("Score", score)]

    def _sections(self, of: str = "") -> list[Section]:
        """What was disturbed, and the diagnostics. `of` is added to the titles of the former."""
        found = wording.interventions_section(
            self.interventions, self.data.names, self._disturbances.negligible.sum()
        )
        sections = [replace(found, title=found.title + of)]
        if not self._variant.by_pair or self._disturbances.reported.max() == VARIANCE:
            strengths, title = self.intervention_strengths.to_numpy(), f"Intervention strengths{of}"
            vanished = self._parameters.at_floor
            sections.append(
                wording.strengths_section(self.noise_variances, strengths, vanished, title)
            )
        check = "" if str(self.check) in self.warnings else str(self.check)
        numbers = self.n_latents, self.moral_degree, self.incoherence
        return [*sections, wording.diagnostics_section(check, *numbers)]

    def _acyclic(self, last: np.ndarray | bool = False) -> np.ndarray:
        """The edges in `last` are the first to be left out."""
        strengths = np.where(last, 1, 2 + np.abs(self._parameters.lasting.weights))
        return acyclic_part(strengths * self._structure.graph)

    @cached_property
    def _loop_edges(self) -> dict[tuple[Hashable, Hashable], bool]:
        return {edge: True for edge in self.graph.edges if any({*edge} <= s for s in self.loops)}

    def _edges(self, directed: np.ndarray) -> pd.DataFrame:
        causes, effects = np.nonzero(self._structure.graph)
        names = self._axis(None)
        return pd.DataFrame(
            {
                "cause": names[causes],
                "effect": names[effects],
                "directed": directed[causes, effects],
                "weight": self.weights.to_numpy()[causes, effects],
                "standard_error": self.weight_errors.to_numpy()[causes, effects],
            }
        )

    def _table(self, listed: np.ndarray) -> pd.DataFrame:
        data, gains, scale = self.data, self._parameters.gains, self._moments.scale
        return intervention_table(
            self._disturbances, listed, gains, scale, data.names, data.variables
        )

    def _loss_of_means(self, moments: Moments, environments: Iterable[int]) -> float:
        """What the loss gains when rows are taken about the means that the model expects."""
        shown, every = np.array(list(environments)), np.arange(moments.n_variables)
        offsets = (moments.means - self._disturbances.means[shown]) * (moments.measured >= 1)
        if not offsets.any():
            return 0.0
        model = self._form.permuted(shown), self._structure.permuted(every, shown)
        parameters, starts = self._parameters.permuted(every, shown), np.arange(len(shown) + 1)
        scatter = np.ascontiguousarray(offsets.T * np.sqrt(moments.sizes))
        with_offsets, without = (
            loss_at(replace(moments, factor=factor, starts=starts), *model, parameters)
            for factor in (scatter, 0 * scatter)
        )
        return with_offsets - without

    @property
    def _acted_on(self) -> np.ndarray:
        """(variable, latent): the loadings that differ from zero at the two-sided 5% level."""
        return (self.loadings.abs() > 1.96 * self.loading_errors).to_numpy()

    @cached_property
    def _moments(self) -> Moments:
        return Moments.of(self.data)

    @cached_property
    def _in_units(self) -> Parameters:
        return self._parameters.rescaled(self._moments.scale)

    @cached_property
    def _estimate(self) -> Estimate:
        layout = Layout(self._variant.applied(self._moments), self._form, self._structure)
        return Estimate.at(layout, self._parameters)

    @cached_property
    def _curvature(self) -> Curvature:
        estimate, ridge = self._estimate, np.zeros(1)
        if prior := prior_to_report(estimate.layout, self._variant.by_pair):
            ridge = prior(estimate.vector).curvature
        return estimate.curvature(ridge + 1e-7)

    @cached_property
    def _covariance(self) -> np.ndarray:
        """Of the standardised weights, in the order of the layout's edges."""
        count = self._estimate.layout.n_edges
        with one_thread():
            return covariance_of_effects(self._estimate, self._curvature)[:count, :count]

    def _axis(self, name: str | None) -> pd.Index:
        return axis(self.data.variables, name)

    def _by_edge(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self._axis("cause"), self._axis("effect"), copy=True)

    def _by_latent(self, values: np.ndarray) -> pd.DataFrame:
        latents = axis(latent_names(self.n_latents), "latent")
        return pd.DataFrame(values, self._axis("variable"), latents, copy=True)
