"""The posterior of docs/posterior.md by brute force: draws from the prior, and their likelihoods.

Dense NumPy, which shares no code with the sampler. It can manage a few rows of three variables.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, softmax

from model.hits import probability_of_hits

# For untouched, mean, variance, both, gain and cut: whether the mean and the variance are free.
FREED = np.array([(0, 0), (1, 0), (0, 1), (1, 1), (1, 1), (1, 1)])
GAIN, CUT = 4, 5


def all_dags(p):
    pairs = tuple(np.transpose(list(itertools.permutations(range(p), 2))))
    present = np.array(list(itertools.product([0, 1], repeat=len(pairs[0]))))
    graphs = np.zeros((len(present), p, p), int)
    graphs[:, *pairs] = present
    return graphs[~np.linalg.matrix_power(graphs, p).any(axis=(1, 2))]


def log_normal(scatter, covariance, rows):
    distance = (np.linalg.inv(covariance) * scatter).sum(axis=(-2, -1))
    return -(rows * np.linalg.slogdet(covariance)[1] + distance) / 2


@dataclass
class Oracle:
    """With a `target_prior` it is the paper's model. The first environment is the baseline."""

    samples: np.ndarray  # (environment, row, variable)
    counts: list
    edge_prior: float | None = None
    target_prior: float | None = None
    noisy: bool = False

    def __post_init__(self):
        self.m, self.rows, self.p = self.samples.shape
        self.scale = np.sqrt(self.samples.var(axis=1).mean(axis=0))
        x = self.samples / self.scale
        self.scatters = np.array([np.cov(part, rowvar=False) * (self.rows - 1) for part in x])
        self.means = x.mean(axis=1) - np.median(x.mean(axis=1), axis=0)
        self.dags = all_dags(self.p)
        k, pairs = self.dags.sum(axis=(1, 2)), self.p * (self.p - 1) / 2
        if self.edge_prior is None:
            self.odds = softmax(betaln(2 + k, self.p - 2 + pairs - k) - k * np.log(2))
        else:
            self.odds = softmax(k * np.log(self.edge_prior / (1 - self.edge_prior)))

    def prior(self, n, rng):
        m, p, h = self.m, self.p, max(self.counts)
        patterns = np.zeros((2 ** (m * p - p), m, p), int)
        patterns[:, 1:] = np.reshape(
            list(itertools.product([0, 1], repeat=m * p - p)), (-1, m - 1, p)
        )
        odds = np.array([probability_of_hits(pattern) for pattern in patterns])
        hit = patterns[rng.choice(len(patterns), n, p=odds / odds.sum())]
        return {
            "dag": rng.choice(len(self.dags), n, p=self.odds),
            "n_latents": rng.choice(self.counts, n),
            "hit": hit,
            "target": rng.random((n, 1, p)),
            "kind": rng.random((n, m, p, 1)),
            "kinds' shares": rng.gamma(0.5, size=(n, 1, 1, 5)),
            "noise": rng.normal(-0.7, 1.5, (n, 1, p)),
            "ratio": rng.normal(size=(n, m, p)),
            "gain": rng.normal(0.5, 1, (n, m, p)),
            "weight": rng.normal(size=(n, p, p)),
            "loading": rng.normal(0, 0.3, (n, 1, p, h)),
            "factor": rng.normal(0, 0.35, (n, m, h, h)),
            "error": rng.lognormal(-2.5, 2, (n, 1, p, 1)),
            "batch": rng.lognormal(-3, 2.5, (n, 1, 1, 1)),
            "drift": rng.lognormal(-8, 2, (n, 1, 1)) * rng.lognormal(0, 1, (n, 1, p)),
            "spread": rng.lognormal(-1, 2, (n, 1, 1)),
            "centre": rng.normal(0, 0.5, (n, 1, 1)),
        }

    def kinds(self, z):
        if self.target_prior:
            return 2 * (z["target"] < self.target_prior).repeat(self.m, axis=1)
        edges = z["kinds' shares"].cumsum(axis=3)
        kind = 1 + (z["kind"] * edges[..., -1:] > edges).sum(axis=3)
        return kind * z["hit"]

    def log_likelihood(self, z):
        m, p, h, kind = self.m, self.p, max(self.counts), self.kinds(z)
        shifted, rescaled = np.moveaxis(FREED[kind], -1, 0)
        spread = 0.6 if self.target_prior else np.where(kind >= GAIN, 2.5, 1.5)
        noise = np.exp(z["noise"] + rescaled * spread * z["ratio"])
        gains = np.where(kind == GAIN, z["gain"], kind != CUT)[..., None]
        loadings = z["loading"] * (np.arange(h) < z["n_latents"][:, None, None, None])
        factors = np.tril(z["factor"], -1) + np.exp(z["factor"]) * np.eye(h)

        direct = gains * (self.dags[z["dag"]] * z["weight"]).mT[:, None]
        total = np.eye(p) + direct + direct @ direct
        reach = total @ (gains * loadings)
        own = total * noise[:, :, None] @ total.mT + self.noisy * z["error"] * np.eye(p)
        hidden = reach @ factors @ (reach @ factors).mT
        value = log_normal(self.scatters, own + hidden, self.rows - 1).sum(axis=1)
        if self.target_prior:
            return value
        scales = shifted * np.sqrt(1 + (self.means**2).max(axis=1, keepdims=True))
        strays = z["spread"] * scales**2 + z["drift"]  # the bend is far below these rows' noise
        blocks = (own + hidden) / self.rows + z["batch"] * reach @ reach.mT
        blocks += total * strays[:, :, None] @ total.mT
        offsets = self.means - (total @ (z["centre"] * scales)[..., None])[..., 0]
        offsets = offsets.reshape(-1, m * p)
        stacked = total.reshape(-1, m * p, p)
        joint = 10**2 * stacked @ stacked.mT  # the intercepts, which all environments share
        for e in range(m):
            joint[:, e * p : (e + 1) * p, e * p : (e + 1) * p] += blocks[:, e]
        return value + log_normal(offsets[:, :, None] * offsets[:, None], joint, 1)

    def draws(self, z):
        dags = self.dags[z["dag"]]
        weights = dags * z["weight"] * self.scale / self.scale[:, None]
        return dags, self.kinds(z), z["n_latents"], weights
