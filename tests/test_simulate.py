import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from utlvce_pm import InputError, simulate
from utlvce_pm._model.draw import draw_rows


def test_random_graphs_have_the_stated_density_and_no_order():
    graphs = [simulate.erdos_renyi(seed=seed) for seed in range(100)]
    assert all(nx.is_directed_acyclic_graph(graph) for graph in graphs)
    assert list(graphs[0]) == [f"x{k}" for k in range(20)]
    forward = [int(a[1:]) < int(b[1:]) for graph in graphs for a, b in graph.edges]
    assert len(forward) / (100 * 190) == pytest.approx(0.11, abs=0.01)
    assert np.mean(forward) == pytest.approx(0.5, abs=0.05)


def test_the_defaults_are_the_papers():
    truth = simulate.problem(seed=3)
    assert truth.data.shape == (5000, 21)
    assert (len(truth.targets), truth.n_latents) == (10, 2)
    assert set(truth.dag.edges) == set(simulate.erdos_renyi(seed=3).edges)
    assert all(0.5 <= truth.weights.loc[edge] <= 0.7 for edge in truth.dag.edges)
    assert np.count_nonzero(truth.weights) == truth.dag.number_of_edges()

    added = truth.noise_variances.iloc[1:] - truth.noise_variances.iloc[0]
    assert truth.noise_variances.iloc[0].between(0.5, 0.6).all()
    assert added[list(truth.targets)].stack().between(3, 6).all()
    assert not added.drop(columns=list(truth.targets)).to_numpy().any()
    latent = np.diagonal(truth.latent_covariances, axis1=1, axis2=2)
    assert np.all(np.abs(latent[0] - 0.25) <= 0.05)
    assert np.all(np.abs(latent[1:] - latent[0] - 0.6) <= 0.4)


@pytest.mark.parametrize("options", [{}, {"n_latents": 0}, {"noise_df": 8, "loading_sd": 1}])
def test_residuals_have_the_models_covariance(options):
    truth = simulate.problem(simulate.chain(4), rows=40_000, n_environments=2, **options)
    loadings = truth.loadings.to_numpy()
    for e, frame in truth.data.groupby("environment"):
        x = frame.drop(columns="environment")
        expected = np.diag(truth.noise_variances.loc[e])
        expected = expected + loadings @ truth.latent_covariances[e] @ loadings.T
        scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
        found = (x - x @ truth.weights).cov().to_numpy()
        np.testing.assert_allclose(found / scale, expected / scale, atol=0.04)


def test_heavy_tails_are_student_t():
    truth = simulate.problem(simulate.chain(1), rows=2000, n_latents=0, noise_df=3)
    scale = np.sqrt(truth.noise_variances.iloc[0, 0] / 3)
    assert stats.kstest(truth.data["x0"], stats.t(3, scale=scale).cdf).pvalue > 0.001


def test_effects_sum_over_paths():
    truth = simulate.problem([("a", "b"), ("b", "c"), ("a", "c")], rows=1, signed=True)
    w = truth.weights
    assert truth.effect("a", "c") == pytest.approx(w.c.a + w.b.a * w.c.b)
    assert truth.effect("c", "a") == 0


def test_the_seed_fixes_the_model_whatever_the_rows():
    small, large = (simulate.problem(rows=rows, signed=True, seed=1) for rows in (2, 9))
    assert small.weights.equals(large.weights)
    assert small.noise_variances.equals(large.noise_variances)
    assert small.weights.min(axis=None) < 0 < small.weights.max(axis=None)
    assert small.data.equals(simulate.problem(rows=2, signed=True, seed=1).data)
    assert not small.weights.equals(simulate.problem(rows=2, signed=True, seed=2).weights)


def test_targets_by_count_or_name():
    dag = simulate.chain(4)
    assert len(simulate.problem(dag, rows=1, targets=3).targets) == 3
    assert simulate.problem(dag, rows=1, targets="x1").targets == {"x1"}
    assert simulate.problem(dag, rows=1, n_environments=1).targets == set()


def test_a_singular_latent_covariance():
    rng = np.random.default_rng(0)
    x = draw_rows(np.zeros((2, 2)), np.eye(2), np.zeros(2), np.full((2, 2), 4.0), 5000, rng)
    np.testing.assert_allclose(x[:, 0], x[:, 1], atol=1e-6)
    assert x[:, 0].std() == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": 0}, "rows must be"),
        ({"n_latents": 1.5}, "n_latents must be"),
        ({"targets": 21}, "21 targets among 20"),
        ({"targets": ["y"]}, "Unknown name 'y'"),
        ({"targets": 1, "n_environments": 1}, "second environment"),
        ({"shift": (6, 3)}, "shift must be"),
        ({"noise_df": 2}, "above 2"),
        ({"loading_sd": float("nan")}, "loading_sd must be"),
        ({"dag": [("environment", "y")]}, "Rename"),
        ({"dag": []}, "no variables"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        simulate.problem(**options)


def test_simulating_and_grading_need_no_heavy_library():
    code = (
        "import sys, utlvce_pm as ut; ut.simulate, ut.metrics, ut.read_graph;"
        "sys.exit(bool({'pymc', 'numba', 'dowhy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
