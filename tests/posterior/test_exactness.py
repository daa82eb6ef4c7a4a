"""The sampler against an independent estimate of the same posterior."""

import numpy as np
import pytest
from scipy.special import softmax

import utlvce_pm as ut
from posterior.oracle import Oracle
from utlvce_pm._graphs.interventions import STATES
from utlvce_pm._posterior.record import Record

pytestmark = pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")

CHUNKS, CHAIN_ERROR = 15, 0.018  # the standard error of a share in 2,000 draws
CASES = {  # environments, rows, the size of the changes, variables if not three, and the model
    "the paper's model": (2, 5, 2.5, {"counts": [0, 1, 2], "target_prior": 0.4, "edge_prior": 0.3}),
    "every kind of intervention": (3, 4, 1.5, {"counts": [0, 1, 2]}),
    "a condition for each variable": (3, 5, 1.5, 2, {"counts": [0, 1], "edge_prior": 0.3}),
    "measurement noise": (2, 5, 2.5, {"counts": [1], "noisy": True}),
}


def chain(m, rows, size, p=3):
    """The last environment shifts its middle and loosens its end.

    The noise is exactly white, as chance correlations would be too sharp for the oracle.
    """
    noise = np.random.default_rng(0).normal(size=(m, rows, 3))
    x = np.linalg.qr(noise - noise.mean(axis=1, keepdims=True)).Q * rows**0.5
    x[-1] = x[-1] * [1, 1, size] + [0, size, 0]
    x[:, :, 1] += 0.9 * x[:, :, 0]
    x[:, :, 2] -= 0.5 * x[:, :, 1]
    return x[:, :, :p]


def features(dags, kinds, n_latents, weights):
    parts = dags, kinds > 0, kinds[..., None] == range(1, 6), n_latents[:, None] == range(3)
    return np.hstack([part.reshape(len(dags), -1) for part in (*parts, weights > 0.5)])


@pytest.mark.parametrize("case", CASES)
def test_the_draws_follow_the_posterior(case, monkeypatch):
    (*shape, model), rng = CASES[case], np.random.default_rng(1)
    samples = chain(*shape)
    rows = samples.shape[1]
    # The chain's own graphs, before each is exchanged for another member of its class.
    monkeypatch.setattr(Record, "_member", lambda self, dag, states, h: dag.copy())
    statistics = ut.Environments.from_covariances(  # so that no kurtosis is charged
        [np.cov(x, rowvar=False, ddof=0) for x in samples], rows, means=[x.mean(0) for x in samples]
    )
    posterior = ut.sample_posterior(
        statistics,
        baseline=0,
        interventions="variance" if "target_prior" in model else "any",
        measurement_noise=model.get("noisy", False),
        n_latents=model["counts"],
        edge_prior=model.get("edge_prior"),
        target_prior=model.get("target_prior"),
        draws=1000,
        chains=2,
    )
    draws, drift = posterior._draws, posterior.result.fit.drift
    assert (drift is None) == ("target_prior" in model)
    arrays = draws.dags, np.searchsorted(STATES, draws.states), draws.n_latents, draws.weights
    sampled = features(*(np.concatenate(array) for array in arrays)).mean(axis=0)

    oracle, logs, tables = Oracle(samples, **model), [], []
    for _ in range(CHUNKS):
        parts = oracle.prior(20_000, rng)
        logs.append(oracle.log_likelihood(parts))
        tables.append(features(*oracle.draws(parts)))
    weights, table = softmax(np.concatenate(logs)), np.vstack(tables)
    expected = weights @ table
    errors = np.sqrt(weights**2 @ (table - expected) ** 2)
    assert np.abs(expected - table.mean(axis=0)).max() > 0.12  # the data matter
    assert errors.max() < 0.03
    assert (np.abs(sampled - expected) < 3.5 * np.hypot(errors, CHAIN_ERROR)).all()
