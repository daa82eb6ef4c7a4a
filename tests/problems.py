"""Small problems and plain formulas that many tests share."""

import networkx as nx
import numpy as np

import utlvce_pm as ut

ENV = "environment"
CONFOUNDED = {"loading_sd": 0.5, "latent_shift": (1, 5), "signed": True}
ODD_NAMES = ["p44/42", "two words", 'say "hi"', "été", "=1+1", "<b>x</b>", "$a_b^$", "a,b"]


def small(seed=0, p=8, **options):
    dag = ut.simulate.erdos_renyi(p, 2.2 / p, seed=seed)
    return ut.simulate.problem(dag, seed=seed, **CONFOUNDED | {"n_latents": 1} | options)


def open_chain(**options):
    """x0 - x1 - x2 -> x3 -> ... -> x7, where only the target x3 fixes directions."""
    options = CONFOUNDED | {"n_latents": 1, "targets": ["x3"]} | options
    return ut.simulate.problem(ut.simulate.chain(8), **options)


def renamed(truth, names=ODD_NAMES):
    mapping = dict(zip(truth.dag, names, strict=True))
    return truth.data.rename(columns=mapping), nx.relabel_nodes(truth.dag, mapping)


def arrays(frame):
    return [rows.to_numpy() for _, rows in frame.set_index(ENV).groupby(level=0, sort=False)]


def covariances_of(model):
    """What a fit or a simulation implies for each environment."""
    total = np.linalg.inv(np.eye(len(model.weights)) - model.weights.to_numpy())
    loadings, noise = model.loadings.to_numpy(), model.noise_variances.to_numpy()
    return [
        total.T @ (np.diag(omega) + loadings @ psi @ loadings.T) @ total
        for omega, psi in zip(noise, model.latent_covariances, strict=True)
    ]


def gaussian_loss(samples, model):
    """Minus twice the mean log density, less its constant, straight from SciPy."""
    from scipy.stats import multivariate_normal

    densities = [
        multivariate_normal(rows.mean(axis=0), covariance).logpdf(rows)
        for rows, covariance in zip(samples, covariances_of(model), strict=True)
    ]
    return -2 * np.concatenate(densities).mean() - samples[0].shape[1] * np.log(2 * np.pi)
