"""`Fit`: one graph with its fitted parameters."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from utlvce_pm._data.environments import Environments, as_held_out
from utlvce_pm._errors import InputError
from utlvce_pm._fit.objective import loss_at
from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.uncertainty import loading_errors, shared_covariance
from utlvce_pm._graphs.arguments import Seed, generator, whole_number
from utlvce_pm._graphs.coerce import to_digraph
from utlvce_pm._graphs.paths import moral_degree
from utlvce_pm._model.draw import draw_rows
from utlvce_pm._model.latents import LatentForm, latent_names
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Layout, Parameters, Structure
from utlvce_pm._parallel import one_thread
from utlvce_pm._results.summary import Summarised, Summary
from utlvce_pm._results.wording import of_fit
from utlvce_pm._search.penalty import Penalty


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Summarised):
    """The maximum-likelihood parameters of one graph, in the data's units. Made by `fit`.

    Attributes
    ----------
    data
        The statistics that were fitted.
    loss
        Minus twice the log likelihood per row, without its constant. Lower is better.
    penalty
        The weights behind `score`, with the defaults filled in.
    converged
        Whether the optimiser reached a minimum.
    warnings
        Every doubt about the data or the model, as text.
    """

    data: Environments
    _form: LatentForm
    _structure: Structure
    _parameters: Parameters  # standardised
    loss: float = field(kw_only=True)
    penalty: Penalty = field(kw_only=True)
    converged: bool = field(kw_only=True)
    warnings: tuple[str, ...] = field(kw_only=True)

    @property
    def score(self) -> float:
        """The loss plus the paper's penalty."""
        return self.loss + self.penalty._of(self._structure, self._moments)

    @property
    def dag(self) -> nx.DiGraph:
        """The graph, over all variables."""
        return to_digraph(self._structure.dag, self.data.variables)

    @property
    def targets(self) -> frozenset[Hashable]:
        """The variables whose noise may differ between environments."""
        return frozenset(self.data.variables[j] for j in np.flatnonzero(self._structure.targets))

    @property
    def n_latents(self) -> int:
        """The number of hidden causes."""
        return self._structure.n_latents

    @property
    def weights(self) -> pd.DataFrame:
        """Direct effects. Rows are causes and columns are effects."""
        return self._by_edge(self._in_units.weights)

    @property
    def weight_errors(self) -> pd.DataFrame:
        """Large-sample standard errors of `weights`, for Gaussian noise and this graph."""
        layout, scale = self._estimate.layout, self._moments.scale
        errors = np.zeros(self._structure.dag.shape)
        errors[layout.causes, layout.effects] = self._covariance.diagonal()[: layout.n_edges] ** 0.5
        return self._by_edge(errors * scale / scale[:, None])

    @property
    def loadings(self) -> pd.DataFrame:
        """The hidden causes' effects, variable by latent, the strongest latent first.

        The data fix them only up to the latents' scale and rotation.
        """
        return self._by_latent(self._in_units.loadings)

    @property
    def loading_errors(self) -> pd.DataFrame:
        """Standard errors of `loadings`, given the latents' scale and rotation."""
        errors = loading_errors(self._estimate, self._covariance)
        return self._by_latent(errors * self._moments.scale[:, None])

    @property
    def noise_variances(self) -> pd.DataFrame:
        """The variance of each variable's own noise, environment by variable."""
        environments = axis(self.data.names, "environment")
        return pd.DataFrame(self._in_units.noise, environments, self._axis("variable"), copy=True)

    @property
    def latent_covariances(self) -> np.ndarray:
        """An array of shape (environment, latent, latent)."""
        return self._parameters.latent_covariances.copy()

    @property
    def intervention_strengths(self) -> pd.Series:
        """The paper's xi: the variance over environments of each standardised noise variance."""
        strengths = self._parameters.noise.var(axis=0) * self._structure.targets
        return pd.Series(strengths, self._axis("variable"), name="xi")

    @property
    def moral_degree(self) -> int:
        """The most neighbours that a variable has once the parents of each child are joined."""
        return moral_degree(self._structure.dag)

    @property
    def incoherence(self) -> float:
        """How far the hidden causes bear on single variables, in the worst environment.

        From sqrt(latents / variables), for effects spread evenly, to 1. Without latents it is 0.
        """
        parameters = self._parameters
        if self.n_latents == 0:
            return 0.0
        unmix = np.eye(len(parameters.weights)) - parameters.weights
        bases = np.linalg.qr(unmix @ (parameters.loadings / parameters.noise[:, :, None]))[0]
        return float(np.linalg.norm(bases, axis=2).max())

    def held_out_loss(self, data: Any, environment: Hashable | None = None) -> float:
        """The loss of these parameters on new rows from any of the same environments.

        As in `loss`, each environment's rows are taken about their own mean.
        """
        new = as_held_out(data, environment, self.data)
        shown = np.array([self.data.names.index(name) for name in new.names])
        parameters = self._parameters.permuted(np.arange(len(self.data.variables)), shown)
        moments = Moments.of(new, self._moments.scale)
        loss = loss_at(moments, self._form.permuted(shown), self._structure, parameters)
        return loss + moments.loss_offset

    def sample(
        self, rows: int | None = None, *, environment: Hashable = "environment", seed: Seed = 0
    ) -> pd.DataFrame:
        """Draw `rows` new rows in each environment; by default as many as were fitted.

        `environment` names the column that labels them.
        """
        if environment in self.data.variables:
            raise InputError(f"{environment!r} is a variable. Pass another name as environment=.")
        rng, model, blocks = generator(seed), self._parameters, []
        for e, size in enumerate(self.data.sizes):
            count = int(size) if rows is None else whole_number(rows, "rows", least=1)
            noise, psi = model.noise[e], model.latent_covariances[e]
            drawn = draw_rows(model.weights, model.loadings, noise, psi, count, rng)
            blocks.append(self.data.means[e] + drawn * self._moments.scale)
        table = pd.DataFrame(np.vstack(blocks), columns=self._axis(None))
        table[environment] = axis(self.data.names, None).repeat([len(block) for block in blocks])
        return table

    def _summary(self) -> Summary:
        return of_fit(self)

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
        layout = Layout(self._moments, self._form, self._structure)
        loss = self.loss - self._moments.loss_offset
        return Estimate(layout, layout.pack(self._parameters), loss, self.converged)

    @cached_property
    def _covariance(self) -> np.ndarray:
        with one_thread():
            return shared_covariance(self._estimate)

    def _axis(self, name: str | None) -> pd.Index:
        return axis(self.data.variables, name)

    def _by_edge(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self._axis("cause"), self._axis("effect"), copy=True)

    def _by_latent(self, values: np.ndarray) -> pd.DataFrame:
        latents = axis(latent_names(self.n_latents), "latent")
        return pd.DataFrame(values, self._axis("variable"), latents, copy=True)


def axis(labels: Iterable[Hashable], name: str | None) -> pd.Index:
    """An index on which a tuple is one name."""
    return pd.Index(list(labels), name=name, tupleize_cols=False)
