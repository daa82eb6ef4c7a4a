"""One log posterior decides: it is recorded, repeatable, comparable, and the search ends on it."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut
from problems import ENV, small

pytestmark = pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")


def pairs(found):
    table = found.interventions
    return set(zip(table["environment"], table["variable"], strict=True))


def panel(seed=0, **options):
    dag = ut.simulate.erdos_renyi(8, 0.3, seed=seed)
    return ut.simulate.experiment(dag, seed=seed, **{"conditions": 5, "n_latents": 1} | options)


def slow_tree():
    """Within a condition an edge passes on a tenth of what it does between conditions."""
    rng, dag = np.random.default_rng(0), nx.balanced_tree(2, 2, nx.DiGraph)
    weights = 0.6 * nx.to_numpy_array(dag)
    fast, slow = (np.linalg.inv(np.eye(7) - share * weights) for share in (0.1, 1))
    shifts = np.vstack([np.zeros(7), -8 * np.eye(7)])
    return dag, [rng.normal(size=(500, 7)) @ fast + d @ slow for d in shifts]


def wobbling():
    """Each condition's covariance is a draw about the model's, as if from 200 rows."""
    rng, total = np.random.default_rng(0), np.linalg.inv(np.eye(8) - 0.6 * np.eye(8, k=1))
    tables = []
    for e in range(6):
        wobble = np.linalg.cholesky(np.cov(rng.normal(size=(8, 200))))
        tables.append((rng.normal(size=(3000, 8)) @ wobble.T + 2 * (np.arange(8) == e - 1)) @ total)
    return tables


def local_latent():
    rng = np.random.default_rng(0)
    loadings = np.r_[1.0, -1, 1, 1, np.zeros(10)]
    return [
        rng.normal(size=(1000, 14)) + rng.normal(0, 1 + e / 2, (1000, 1)) * loadings
        for e in range(3)
    ]


def offset():
    truth, rng = small(p=8, n_latents=0, n_environments=16, rows=300), np.random.default_rng(0)
    groups = truth.data.groupby(ENV, observed=True)
    return [rows.drop(columns=ENV).to_numpy() + rng.normal(0, 3, 8) for _, rows in groups]


STUDIES = {  # and the term that each is made to need
    "slow": (lambda: slow_tree()[1], lambda found: found.slow),
    "wobbling": (wobbling, lambda found: 100 < found.trust < 600),
    "local latent": (local_latent, lambda found: found.n_spared == 10),
    "offset": (offset, lambda found: found.free_means),
}


@pytest.fixture(scope="module", params=STUDIES)
def study(request):
    data = STUDIES[request.param][0]()
    return request.param, data, ut.discover(data, baseline=0)


def test_the_score_takes_up_the_term_that_the_data_need_and_no_other(study):
    name, _, found = study
    taken = [each for each, (_, has) in STUDIES.items() if has(found.fit._structure)]
    assert taken == [name]


def test_a_refit_on_the_same_rows_changes_nothing_even_after_saving(study, tmp_path):
    _, data, found = study
    found.save(tmp_path / "found.utlvce")
    loaded = ut.load(tmp_path / "found.utlvce")
    assert loaded.fit.log_posterior == found.fit.log_posterior
    pd.testing.assert_frame_equal(loaded.steps, found.steps)
    again = ut.refit(loaded, data)
    assert again.fit.log_posterior == pytest.approx(found.fit.log_posterior, abs=1e-3)
    pd.testing.assert_frame_equal(again.interventions, found.interventions, rtol=1e-2, atol=1e-3)


def test_the_score_does_not_depend_on_the_path(study):
    _, data, found = study
    given = ut.fit(data, found.dag, n_latents=found.n_latents, interventions=found.interventions)
    assert given.log_posterior == pytest.approx(found.fit.log_posterior, abs=0.5)


def test_the_pymc_model_expresses_the_answer(study):
    found = study[2]
    model = ut.build_model(found)
    point = model.initial_point()
    value = model.compile_fn(
        model.replace_rvs_by_values([model["weights"]])[0],
        mode="FAST_COMPILE",
        inputs=model.value_vars,
        on_unused_input="ignore",
    )
    assert value(point) == pytest.approx(found.fit.weights.to_numpy(), abs=0.03)
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(point))


def test_the_posterior_keeps_the_answer(study):
    _, data, found = study
    posterior = ut.sample_posterior(data, baseline=0, draws=30, chains=2, n_latents=found.n_latents)
    joined = posterior.adjacency_probability
    assert all(joined.at[edge] > 0.8 for edge in found.dag.edges)


def test_slow_edges_have_the_weights_of_a_lasting_change():
    dag, data = slow_tree()
    found = ut.discover(data, baseline=0)
    assert set(found.dag.edges) == set(dag.edges)
    assert found.edges["weight"].to_numpy() == pytest.approx(0.6, abs=0.03)
    assert found.effect(0, 3).value == pytest.approx(0.36, abs=0.03)


@pytest.mark.parametrize("seed", range(25))
def test_any_small_search_ends_on_its_best_score(seed):
    rng = np.random.default_rng(seed)
    p = int(rng.integers(2, 8))
    truth = ut.simulate.experiment(
        ut.simulate.erdos_renyi(p, rng.uniform(0, 0.7), seed=seed),
        conditions=int(rng.integers(1, 8)),
        hits=1,
        rows=int(rng.choice([2, 5, 12, 40])),
        baseline_rows=int(rng.integers(20, 60)),
        n_latents=int(rng.integers(0, 2)),
        drift=float(rng.choice([0, 0.3, 1])),
        seed=seed,
    )
    found = ut.discover(truth.data, ENV, baseline=[None, "control"][seed % 2])
    steps = found.steps
    assert list(steps) == ["step", "log_posterior", "accepted", "seconds"]
    assert found.fit.log_posterior == steps["log_posterior"].max()
    assert steps.loc[steps["accepted"], "log_posterior"].is_monotonic_increasing
    assert pairs(ut.refit(found, truth.data, ENV)) == pairs(found)


@pytest.mark.parametrize("seed", range(6))
def test_a_dozen_rows_a_condition_keep_their_targets(seed):
    design = {f"ko_{k}": {f"x{k}": "mean"} for k in range(6)}
    truth = ut.simulate.experiment(
        ut.simulate.chain(6),
        interventions=design,
        rows=12,
        baseline_rows=48,
        n_latents=0,
        seed=seed,
    )
    assert ut.metrics.intervention_f1(ut.discover(truth.data, ENV, baseline="control"), truth) > 0.9


def test_the_log_posterior_compares_graphs_and_the_papers_model():
    truth = panel(kinds="mean")
    options = {"environment": ENV, "n_latents": 1}
    true, turned, bare = (
        ut.fit(truth.data, dag, interventions=truth.interventions, **options).log_posterior
        for dag in (truth.dag, truth.dag.reverse(), [])
    )
    assert true > max(turned, bare) + 10
    assert true > ut.fit(truth.data, truth.dag, [], **options).log_posterior + 10


@pytest.mark.parametrize("noisy", [True, False])
def test_every_stage_keeps_to_stated_measurement_noise(noisy):
    truth = ut.simulate.experiment(ut.simulate.chain(3), conditions=1, rows=5, n_latents=0)
    found = ut.discover(truth.data, ENV, measurement_noise=noisy, n_latents=1)
    assert found.fit.measurement_variances.any() == noisy


def test_a_refit_keeps_known_interventions():
    truth = panel()
    spared = min(set(truth.dag) - truth.targets)
    found = ut.discover(truth.data, ENV, known_interventions={"drug_1": [spared]})
    assert ("drug_1", spared) in pairs(ut.refit(found, truth.data, ENV))


def faint_pair():
    """The correlation is 3.2 standard errors: too little, unless the edge is expected."""
    x = np.linalg.qr(np.random.default_rng(0).normal(size=(400, 4))).Q * 20
    x[:, 1] += 0.16 * x[:, 0]
    x[:, 3] += x[:, 2]
    return pd.DataFrame(x, columns=list("abcd"))


@pytest.mark.parametrize(
    "prior",
    [
        {("b", "a"): 0.9},
        pd.DataFrame({"cause": ["b"], "effect": ["a"], "probability": [0.9]}),
        pd.DataFrame({"a": [0.9, None], "c": [None, None]}, index=["b", "d"]),
        np.where(np.arange(16).reshape(4, 4) == 4, 0.9, np.nan),
    ],
    ids=["dict", "list", "partial table", "array"],
)
def test_an_expected_edge_needs_less_evidence(prior):
    found = ut.discover(faint_pair(), n_latents=0, edge_prior=prior)
    assert found.dag.has_edge("b", "a")
    assert len(found.dag.edges) == 2
    assert ut.refit(found, faint_pair()).fit.log_posterior == pytest.approx(found.fit.log_posterior)


def test_the_edge_prior_is_soft_and_adds_its_log_odds():
    assert len(ut.discover(faint_pair(), n_latents=0).dag.edges) == 1
    scores = [ut.discover(faint_pair(), n_latents=0, edge_prior=q).fit for q in (0.1, 0.01)]
    assert scores[0].log_posterior - scores[1].log_posterior == pytest.approx(np.log(11), abs=1e-3)
    assert len(ut.discover(faint_pair(), n_latents=0, edge_prior=np.zeros((4, 4))).dag.edges) == 1


def test_the_posterior_takes_the_table_too():
    prior = {("b", "a"): 0.6, ("a", "b"): 0.2}
    posterior = ut.sample_posterior(faint_pair(), n_latents=0, edge_prior=prior, draws=500)
    found = posterior.edge_probability
    assert found.at["b", "a"] == pytest.approx(1.5 / (1.5 + 0.25), abs=0.07)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (1.5, "edge_prior"),
        ({("a", "z"): 0.5}, "'z'"),
        ({("a", "b"): 700}, "'a' -> 'b' the value 700"),
        ({("a", "b"): "high"}, "probability from 0 to 1"),
        ({"a": 0.5}, "pairs"),
        (np.ones((3, 3)), "4 variables"),
        (pd.DataFrame({"cause": "a", "effect": "b", "probability": [0.1, 0.2]}), "two different"),
    ],
)
def test_a_bad_edge_prior_is_named(prior, message):
    with pytest.raises(ut.InputError, match=message):
        ut.discover(faint_pair(), edge_prior=prior)
