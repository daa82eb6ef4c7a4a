"""Starting parameters for a fit: from nothing, or from the fit of a neighbouring model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from utlvce_pm._fit.imputation import impute
from utlvce_pm._fit.regression import regressions
from utlvce_pm._fit.rules import rules_of
from utlvce_pm._model.latents import LatentForm
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import DRIFT
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import FIRST_MEAN_TERMS, Parameters, Structure

_FIRST_ERROR = 0.3  # the share of a variable's noise that is first taken for measurement error


def cold_start(layout: Layout, rng: np.random.Generator | None = None) -> Parameters:
    """Regress on the parents, then take the latents from the residuals' leading components.

    With `rng`, the loadings are jittered so that several starts reach different optima.
    """
    moments, form, structure = layout.moments, layout.form, layout.structure
    m, p = moments.n_environments, moments.n_variables
    start = Parameters.plain(
        np.zeros((p, p)), np.zeros((p, 0)), np.ones((m, p)), np.zeros((m, 0, 0))
    )
    unexplained = np.median(moments.scatter_of_means) - 2 * np.median(moments.mean_scales)
    drift = np.log(max(unexplained / 2, np.exp(FIRST_MEAN_TERMS[DRIFT])))
    start = replace(start, mean_terms=(drift, *FIRST_MEAN_TERMS[DRIFT + 1 :]))
    bare = Layout(moments, form, replace(structure, n_latents=0, noisy=False, pairs=None))
    start = with_more_latents(moments, form, regressed(bare, start, structure), structure.n_latents)
    while structure.loops and not replace(start, weights=start.weights / 0.9).is_stable:
        start = replace(start, weights=np.nan_to_num(start.weights) / 2)  # a regression overshoots
    start = with_errors(start) if structure.noisy else start
    return start if rng is None else jittered(start, rng, structure.n_latents)


def regressed(layout: Layout, parameters: Parameters, structure: Structure) -> Parameters:
    """The parameters of `structure` that suit the latents which another model imputes."""
    rules = rules_of(layout.moments, structure, parameters)
    return regressions(impute(layout, parameters), rules, structure, parameters)[1]


def with_errors(parameters: Parameters, share: float = _FIRST_ERROR) -> Parameters:
    """Pass a share of each variable's noise to its measurement."""
    errors = share * np.median(parameters.noise, axis=0)
    noise = np.maximum(parameters.noise - errors, parameters.noise * (1 - share) / 2)
    return replace(parameters, noise=noise, errors=parameters.errors + errors)


def without_errors(parameters: Parameters) -> Parameters:
    return replace(
        parameters, noise=parameters.noise + parameters.errors, errors=0 * parameters.errors
    )


def dense_components(moments: Moments) -> int:
    """A first count of the latents: the strong principal components that many variables share."""
    p = moments.n_variables
    values, vectors = np.linalg.eigh(moments.pooled)
    strong = values > 2 * (1 + np.sqrt(p / moments.total)) ** 2  # twice what noise can reach
    # Normal loadings are spread over a third of the variables, by this measure.
    return int(np.count_nonzero(strong & (1 / (vectors**4).sum(axis=0) > p / 8)))


def jittered(parameters: Parameters, rng: np.random.Generator, count: int) -> Parameters:
    """Blend noise into the loadings of the last `count` latents."""
    loadings, spread = parameters.loadings.copy(), np.sqrt(_quietest(parameters))[:, None]
    last = loadings[:, loadings.shape[1] - count :]
    last[:] = last * rng.random() + spread * rng.normal(0, 0.5, last.shape)
    return replace(parameters, loadings=loadings)


def with_more_latents(
    moments: Moments, form: LatentForm, parameters: Parameters, count: int
) -> Parameters:
    """Add latents along the directions in which the data exceed the model most."""
    if count == 0:
        return parameters
    h, noise = parameters.loadings.shape[1], parameters.noise + parameters.errors
    unit = np.sqrt(1 / (moments.shares @ (1 / np.maximum(noise, _quietest(parameters)))))
    residuals, scales = moments.explained(parameters.weights), (noise * moments.total) ** -0.5
    for e, own in enumerate(moments.spans):
        left = moments.factor[:, own] - parameters.gains[e, :, None] * residuals[:, own]
        residuals[:, own] = left * scales[e, :, None]
    spreads = parameters.spreads * np.sqrt(moments.shares[:, None] / noise)[:, :, None]
    spreads = spreads.transpose(1, 0, 2).reshape(len(unit), -1)
    seen = residuals @ residuals.T
    if moments.models_means:  # each is one more row; the limit keeps shifts from leading
        offsets = moments.means - moments.means @ parameters.lasting.weights - parameters.intercepts
        offsets = (offsets / np.sqrt(noise * moments.mean_scales + parameters.drifts)).clip(-3, 3)
        seen = (seen * moments.total + offsets.T @ offsets) / (moments.total + len(offsets))
    excess, directions = np.linalg.eigh(seen - spreads @ spreads.T)
    new = directions[:, -count:] * np.sqrt(np.maximum(excess[-count:] - 1, 0.05)) * unit[:, None]

    factors = np.zeros((moments.n_environments, h + count, h + count))
    factors[:, :h, :h] = parameters.factors
    tied = form.pattern == "scalar" and h > 0
    roots = parameters.factors[:, 0, 0] if tied else np.sqrt(form.neutral_variances())
    factors[:, h:, h:] = roots[:, None, None] * np.eye(count)
    new = new / np.sqrt(moments.shares @ roots**2)
    return replace(parameters, loadings=np.hstack([parameters.loadings, new]), factors=factors)


def without_latent(
    moments: Moments, form: LatentForm, parameters: Parameters, k: int
) -> Parameters:
    """Drop the `k`th weakest latent, and leave the variance that it explained to the noise."""
    turned = canonical_latents(moments, form, parameters)
    h = turned.loadings.shape[1]
    kept = np.delete(np.arange(h), h - 1 - k)
    reduced = replace(
        turned,
        loadings=turned.loadings[:, kept],
        factors=_factors_of(turned.latent_covariances[:, kept[:, None], kept]),
    )
    lost = (
        turned.latent_covariances[:, h - 1 - k, h - 1 - k, None]
        * (turned.gains * turned.loadings[:, h - 1 - k]) ** 2
    )
    return replace(reduced, noise=turned.noise + lost)


def with_at_most_latents(
    moments: Moments, form: LatentForm, parameters: Parameters, count: int
) -> Parameters:
    """Drop the weakest latent until no more than `count` are left."""
    while parameters.loadings.shape[1] > count:
        parameters = without_latent(moments, form, parameters, 0)
    return parameters


def canonical_latents(moments: Moments, form: LatentForm, parameters: Parameters) -> Parameters:
    """Fix the latents' free scale, rotation, order and sign, leaving the likelihood as it is.

    Pooled over environments they get unit variance and no correlation. A full Psi is turned so that
    its two most different blends of environments are both diagonal, which recovers the latents
    when they are independent. The strongest comes first, and its largest loading is positive.
    """
    h = parameters.loadings.shape[1]
    if h == 0:
        return parameters
    psi = parameters.latent_covariances
    basis = np.eye(h) if form.is_bounded else _factors_of(np.tensordot(moments.shares, psi, 1))
    weighted = parameters.loadings * np.sqrt(parameters.precisions(moments.shares))[:, None]
    if form.pattern == "full" and len(psi) > 1:
        white = np.linalg.solve(basis, np.linalg.solve(basis, psi).mT) - np.eye(h)
        contrast = np.linalg.svd(white.reshape(len(psi), -1), full_matrices=False)[2][0]
        basis = basis @ np.linalg.eigh(contrast.reshape(h, h))[1]
    elif form.pattern != "diagonal":
        basis = basis @ np.linalg.svd(weighted @ basis)[2].T
    strength = weighted @ basis
    signs = np.where(strength[np.abs(strength).argmax(axis=0), np.arange(h)] < 0, -1, 1)
    basis = (basis * signs)[:, np.argsort(-(strength**2).sum(axis=0), kind="stable")]
    inverse = np.linalg.inv(basis)
    factors = _factors_of(inverse @ psi @ inverse.T) * (form.slots(h) >= 0)
    batch = parameters.batch * float((inverse**2).sum()) / h
    return replace(parameters, loadings=parameters.loadings @ basis, factors=factors, batch=batch)


def _quietest(parameters: Parameters) -> np.ndarray:
    """Each variable's least noise, among the environments that leave its gain alone."""
    noise = parameters.noise + parameters.errors
    return np.where(parameters.gains == 1, noise, noise.max(axis=0)).min(axis=0)


def _factors_of(covariances: np.ndarray) -> np.ndarray:
    """Cholesky factors of matrices that may be singular to rounding."""
    size = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None]
    return np.linalg.cholesky(covariances + (1e-14 * size + 1e-300) * np.eye(covariances.shape[-1]))
