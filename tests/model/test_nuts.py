import warnings

import numpy as np
import pymc as pm
import pytest

import utlvce_pm as ut
from model.dense import experiment, fit_of
from problems import ENV, small
from utlvce_pm._jobs.nuts import _with_nutpie


@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_nuts_agrees_with_the_large_sample_answer(sampler):
    pytest.importorskip(sampler, reason="the nutpie extra is not installed")
    truth = small(1, p=6, n_environments=3)
    data = truth.data.assign(x0=truth.data["x0"] * 1000)
    arguments = data, truth.dag, truth.targets, 1
    fit = ut.fit(*arguments, environment=ENV)
    options = {"draws": 200, "tune": 200, "chains": 2, "sampler": sampler}
    draws = ut.sample_parameters(*arguments, environment=ENV, **options)["posterior"]
    assert draws["confounding"].dims[2:] == ("environment", "node", "other_node")
    assert "loadings" not in draws
    for a, b in truth.dag.edges:
        weight, error = draws["edge_weights"].sel(edge=f"{a} -> {b}"), fit.weight_errors.at[a, b]
        assert float(weight.mean()) == pytest.approx(fit.weights.at[a, b], abs=0.7 * error)
        assert float(weight.std()) == pytest.approx(error, rel=0.35)


def test_nuts_on_the_wider_model_inside_a_users_model():
    truth = experiment(measurement_noise=0.1, n_latents=0)
    data = truth.data.assign(x2=truth.data["x2"] * 100, note="text")
    options = {"columns": list(truth.dag), "measurement_noise": True}
    fit = fit_of(truth, data, **options)
    options |= {"interventions": truth.interventions, "draws": 150, "tune": 150, "chains": 2}
    with pm.Model() as own, warnings.catch_warnings():
        warnings.simplefilter("ignore", ut.ConvergenceWarning)  # the chains are short
        idata = ut.sample_parameters(data, truth.dag, n_latents=0, environment=ENV, **options)
    assert not own.named_vars

    draws = idata["posterior"]
    assert draws["measurement_variances"].dims[2:] == ("node",)
    for row in fit.interventions.itertuples():
        for name in ("gain", "variance_ratio", "mean_shift"):
            values = draws[f"{name}s"].sel(intervention=f"{row.environment}: {row.variable}")
            assert abs(values.mean() - getattr(row, name)) <= 1.5 * values.std() + 1e-9
    replicates = idata["posterior_predictive"]["covariance"]
    errors = replicates.mean(["chain", "draw"]) - idata["observed_data"]["covariance"]
    assert np.abs(errors / replicates.std(["chain", "draw"])).max() < 3.5


def test_replicates_of_slow_edges_have_the_weights_within_a_condition():
    """Only the means show these edges: the rows are independent."""
    rng, edges, units = np.random.default_rng(0), [(k // 2, k + 1) for k in range(6)], range(1, 8)
    weights = np.zeros((7, 7))
    weights[*np.transpose(edges)] = 0.6
    means = -8 * np.eye(8, 7, -1) @ np.linalg.inv(np.eye(7) - weights)
    data = [(rng.normal(size=(500, 7)) + mean) * units for mean in means]
    options = {"n_latents": 0, "draws": 10, "tune": 15, "chains": 2, "sampler": "pymc"}
    with warnings.catch_warnings(action="ignore", category=ut.UtlvceWarning):
        hits = {k + 1: {k: "mean"} for k in range(7)}
        idata = ut.sample_parameters(data, edges, interventions=hits, **options)
    assert float(idata["posterior"]["edge_weights"][..., 0].mean()) == pytest.approx(1.2, rel=0.1)
    replicates = idata["posterior_predictive"]["covariance"].mean(["chain", "draw"]).to_numpy()
    correlated = (replicates / np.outer(units, units))[:, weights > 0]
    assert np.abs(correlated.mean(axis=0)).max() < 0.2


def test_nutpie_starts_where_a_slope_is_exactly_zero():
    pytest.importorskip("nutpie", reason="the nutpie extra is not installed")
    with pm.Model() as model:
        pm.Normal("x")
    trace = _with_nutpie(model, 0, False, {"draws": 400, "tune": 200, "chains": 2, "cores": 1})
    assert float(trace["posterior"]["x"].std()) == pytest.approx(1, abs=0.2)
