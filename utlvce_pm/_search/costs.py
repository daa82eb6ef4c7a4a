"""What the default search charges for an edge, a target and a latent, on the scale of N x loss."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.uncertainty import noise_errors
from utlvce_pm._model.latents import LatentForm
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Layout, Structure
from utlvce_pm._search.ordering import FEW_VARIABLES

# A variable is suspected of being a latent when less than this share of what the other variables
# leave unexplained is its own noise, and convicted when that noise is this close to zero.
_OWN_SHARE = 0.6
_STANDARD_ERRORS = 5.0
# A standardised variable's residual variance exceeds 1 only where edges and latents cancel.
_MOST_CANCELLED = 3.0
# What a loading gains by fitting noise. With many variables, spare latents would pile up without
# this charge, and each one slows the search.
_BY_CHANCE = 2.0
_FALSE_TARGETS = 0.01  # the chance that heavy tails alone make any variable a target


@dataclass(frozen=True)
class Costs:
    edge: float
    targets: np.ndarray  # by variable
    loading: float  # where no fit shrinks it
    shrunk_loading: float
    perturbation: float  # of one parameter of a latent covariance
    form: LatentForm

    @classmethod
    def of(cls, moments: Moments, form: LatentForm) -> Costs:
        log_n = float(np.log(moments.total))
        return cls(
            edge=log_n + max(log_n, 2 * np.log(moments.n_variables)),
            targets=target_costs(moments),
            loading=log_n / 2,
            shrunk_loading=_BY_CHANCE if moments.n_variables > FEW_VARIABLES else 0.0,
            perturbation=max(log_n / 2, 2 * float(np.median(_dispersion(moments)))),
            form=form,
        )

    def of_structure(self, structure: Structure) -> float:
        """The loadings are charged mostly within the fit, by `latent_strength`."""
        loadings, perturbations = self.form.n_free(structure.n_latents, len(self.targets))
        return (
            self.edge * np.count_nonzero(structure.dag)
            + float(self.targets @ structure.targets)
            + self.shrunk_loading * loadings
            + self.perturbation * perturbations
        )

    def of_unshrunk(self, layout: Layout) -> float:
        """The cost of a structure that is fitted by maximum likelihood, loadings included."""
        loadings, _ = self.form.n_free(layout.structure.n_latents, len(self.targets))
        return self.of_structure(layout.structure) + (self.loading - self.shrunk_loading) * loadings

    def of_impostors(self, estimate: Estimate) -> float:
        """The surcharge for latents that merely copy a measured variable.

        A variable whose own noise cannot be told from zero is its latent, and the latent's loadings
        are that variable's edges at a lower price. They are charged as the edges that they are.
        Huge weights that the loadings cancel are the same trick: they blow a vanishing noise up
        into one more latent.
        """
        layout, parameters = estimate.layout, estimate.parameters
        if layout.structure.n_latents == 0:
            return 0.0
        shares, n = layout.moments.shares, layout.moments.total
        noise = shares @ parameters.noise
        residual = np.tensordot(shares, parameters.residual_covariances, 1)
        surcharge = self.edge * float(np.maximum(residual.diagonal() - _MOST_CANCELLED, 0).sum())
        suspects = np.flatnonzero(noise * np.linalg.inv(residual).diagonal() < _OWN_SHARE)
        if len(suspects) == 0:
            return surcharge
        errors = noise_errors(estimate, suspects)
        for j in suspects[noise[suspects] < _STANDARD_ERRORS * errors]:
            evidence = n * residual[j] ** 2 / (residual[j, j] * residual.diagonal())
            surcharge += self.targets[j] + np.minimum(np.delete(evidence, j), self.edge).sum()
        return float(surcharge)


def target_costs(moments: Moments) -> np.ndarray:
    """As in the Bayesian information criterion, or more where heavy tails could reach that."""
    freedom = max(moments.n_environments - 1, 1)
    by_chance = chdtri(freedom, _FALSE_TARGETS / moments.n_variables)
    usual = freedom * float(np.log(moments.total))
    return np.maximum(usual, min(by_chance, usual) * _dispersion(moments))


def _dispersion(moments: Moments) -> np.ndarray:
    """How many times noisier each sample variance is than a Gaussian likelihood takes it to be."""
    return 1 + moments.kurtosis / 2
