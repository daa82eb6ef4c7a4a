"""The default search on experiments: which condition disturbed which variable, and how."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut
from problems import ENV, small

pytestmark = pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")


def panel(seed=0, p=10, **options):
    dag = ut.simulate.erdos_renyi(p, 3 / p, seed=seed)
    return ut.simulate.experiment(dag, seed=seed, **{"conditions": 6} | options)


def pairs(found):
    return set(
        zip(found.interventions["environment"], found.interventions["variable"], strict=True)
    )


@pytest.mark.parametrize(
    "options",
    [{"kinds": kind} for kind in ("mean", "variance", "cut", "gain")]
    + [{"drift": 0.15}, {"measurement_noise": 0.1, "rows": 1000}],
    ids=str,
)
def test_recovers_the_graph_and_the_disturbed_pairs(options):
    grades = []
    for truth in (panel(seed, **options) for seed in range(3)):
        found = ut.discover(truth.data, ENV, baseline=truth.baseline)
        grades.append([*ut.metrics.fdp_tdp(found, truth), ut.metrics.intervention_f1(found, truth)])
    fdp, tdp, f1 = np.mean(grades, axis=0)
    assert fdp <= 0.1
    assert tdp >= 0.9
    assert f1 >= 0.9


def test_placebos_disturb_nothing_and_lose_only_to_a_better_score():
    """With nothing to direct the edges, a hidden cause can make a wrong graph the likelier one."""
    grades = []
    for truth in (panel(seed, hits=0) for seed in range(3)):
        found = ut.discover(truth.data, ENV, baseline=truth.baseline)
        true = ut.fit(truth.data, truth.dag, n_latents=1, environment=ENV, interventions={})
        assert found.interventions.empty
        assert found.fit.log_posterior > true.log_posterior - 0.5
        grades.append(ut.metrics.fdp_tdp(found, truth))
    assert np.median(grades, axis=0).tolist() == [0, 1]


def test_the_table_gives_kinds_and_sizes_in_the_users_units():
    design = {"up": {"x1": "mean"}, "wild": {"x3": "variance"}, "off": {"x5": "cut"}}
    truth = ut.simulate.experiment(ut.simulate.chain(8), interventions=design, rows=4000)
    data = truth.data.assign(x1=100 * truth.data["x1"])
    found = ut.discover(data, ENV).interventions.set_index("variable")
    true = truth.interventions.set_index("variable")
    assert found["kind"].to_dict() == {"x1": "mean", "x3": "variance", "x5": "cut"}
    assert found.at["x1", "mean_shift"] == pytest.approx(100 * true.at["x1", "mean_shift"], 0.1)
    assert found.at["x3", "variance_ratio"] == pytest.approx(true.at["x3", "variance_ratio"], 0.15)
    assert found["gain"].to_dict() == {"x1": 1, "x3": 1, "x5": 0}


@pytest.mark.parametrize("seed", range(6))
def test_one_knockout_and_its_control_show_the_edge_that_was_cut(seed):
    truth = ut.simulate.experiment(
        [("a", "b")], interventions={"ko": {"b": "cut"}}, n_latents=0, rows=250, seed=seed
    )
    found = ut.discover(truth.data, ENV, baseline=truth.baseline)
    assert found.equivalence_class.directed == {("a", "b")}


def test_a_variable_held_constant_is_a_cut():
    truth = ut.simulate.experiment(
        ut.simulate.chain(6), interventions={"ko": {"x5": "cut"}, "up": {"x1": "mean"}}, n_latents=0
    )
    data = truth.data.assign(x5=truth.data["x5"].mask(truth.data[ENV] == "ko", 0.0))
    found = ut.discover(data, ENV)
    assert found.interventions.set_index("variable").at["x5", "kind"] == "cut"
    assert found.equivalence_class == truth.equivalence_class


@pytest.mark.parametrize("spread", [0.1, 0.3, 3])
def test_offsets_on_every_variable_make_no_targets(spread):
    truth, rng = small(1, p=12), np.random.default_rng(0)
    values = truth.data.drop(columns=ENV)
    offsets = rng.normal(0, spread, (5, 12))[pd.factorize(truth.data[ENV])[0]]
    found = ut.discover((values + offsets).assign(**{ENV: truth.data[ENV]}), ENV)
    assert found.targets == truth.targets
    assert found.equivalence_class == truth.equivalence_class


@pytest.mark.parametrize("seed", range(2))
def test_variances_that_every_condition_raises_are_found_against_a_baseline(seed):
    truth = ut.simulate.problem(rows=100, seed=seed)
    assert ut.discover(truth.data, ENV, baseline=truth.data[ENV].iloc[0]).targets == truth.targets


def test_a_mean_that_every_dose_shifts_is_mostly_found_against_a_baseline():
    """A hidden cause with a batch effect can mimic it, and the data cannot always tell."""
    doses, right = {"control": 0.0} | {f"drug_{k}": 0.5 + 0.4 * k for k in range(1, 9)}, 0
    for seed in range(6):
        truth, name = panel(seed, hits=0, rows=100, conditions=8), f"x{seed}"
        effects = np.linalg.inv(np.eye(10) - truth.weights.to_numpy())[seed]
        data = truth.data.copy()
        data[list(truth.weights)] += np.outer(data[ENV].map(doses).astype(float), effects)
        right += ut.discover(data, ENV, baseline="control").targets == {name}
    assert right >= 5


def test_a_shift_among_few_conditions_is_not_taken_for_drift():
    design, right = {"up": {"x1": "mean"}, "off": {"x3": "cut"}}, 0
    for seed in range(100, 112):
        truth = ut.simulate.experiment(
            ut.simulate.chain(5), interventions=design, rows=150, mean_shift=(1, 1.6), seed=seed,
            n_latents=0,
        )  # fmt: skip
        right += pairs(ut.discover(truth.data, ENV, baseline="control", n_latents=0)) == pairs(
            truth
        )
    assert right >= 10


def test_drift_is_estimated():
    found = ut.discover(panel(p=14, conditions=12, drift=0.15).data, ENV)
    assert found.fit.drift == pytest.approx(0.15, abs=0.04)


def test_known_interventions_are_kept_and_others_still_found():
    truth = panel()
    spared = min(set(truth.dag) - truth.targets)
    found = ut.discover(truth.data, ENV, known_interventions={"drug_1": [spared]})
    assert pairs(found) == pairs(truth) | {("drug_1", spared)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "placebo"}, "placebo"),
        ({"known_interventions": {"drug_1": ["x99"]}}, "x99"),
        ({"baseline": "drug_1", "known_interventions": {"drug_1": ["x0"]}}, "drug_1"),
        ({"known_non_targets": ["x0"], "known_interventions": {"drug_1": ["x0"]}}, "x0"),
        ({"interventions": "mean"}, "'any' or 'variance'"),
        ({"measurement_noise": 0.1}, "'auto', True or False"),
        ({"time_limit": 0}, "positive number"),
    ],
)
def test_bad_knowledge_is_named(options, message):
    with pytest.raises(ut.InputError, match=message):
        ut.discover(panel().data, ENV, **options)


def test_a_screen_lends_its_clear_knockdowns_to_the_faint_ones():
    """Three of thirty genes fall by four standard errors, which alone would not be believed."""
    rng, genes = np.random.default_rng(0), [f"g{j}" for j in range(30)]
    tables = {"control": pd.DataFrame(rng.normal(size=(2000, 30)), columns=genes)}
    for k, gene in enumerate(genes):
        rows = tables[gene] = pd.DataFrame(rng.normal(size=(100, 30)), columns=genes)
        rows[gene] -= rows[gene].mean() + (0.38 if k < 3 else rng.uniform(0.6, 1.2))
    assert pairs(ut.discover(tables, baseline="control")) == {(gene, gene) for gene in genes}


def test_edges_are_slow_where_rows_are_mostly_noise():
    """Within a condition an edge passes on a tenth of what it does between conditions."""
    rng, dag = np.random.default_rng(0), nx.balanced_tree(2, 2, nx.DiGraph)
    weights = 0.6 * nx.to_numpy_array(dag)
    fast, slow = (np.linalg.inv(np.eye(7) - share * weights) for share in (0.1, 1))
    shifts = np.vstack([np.zeros(7), -8 * np.eye(7)])
    found = ut.discover([rng.normal(size=(500, 7)) @ fast + d @ slow for d in shifts], baseline=0)
    assert set(found.dag.edges) == set(dag.edges)
    assert pairs(found) == {(j + 1, j) for j in range(7)}
    assert any("mostly noise" in message for message in found.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_variables_that_drugs_hit_together_are_not_joined(seed):
    dag = ut.simulate.scale_free(12, 2, seed=seed)
    truth = ut.simulate.experiment(dag, hits=(2, 3), kinds="mean", seed=seed)
    found = ut.discover(truth.data, ENV, baseline=truth.baseline)
    assert ut.metrics.intervention_f1(found, truth) >= 0.9


@pytest.mark.parametrize("seed", range(3))
def test_measurement_noise_is_found_and_the_weights_refer_to_the_true_quantities(seed):
    """Whatever path the search takes, since rounding can send it down another."""
    truth = panel(measurement_noise=0.3, rows=3000, kinds=("mean", "cut"), conditions=10, hits=1)
    found = ut.discover(truth.data, ENV, baseline=truth.baseline, seed=seed)
    causes = [name for name, children in truth.dag.out_degree if children]  # the rest cannot tell
    assert found.fit.measurement_variances[causes].sum() == pytest.approx(
        truth.measurement_variances[causes].sum(), rel=0.25
    )
    assert np.abs(found.fit.weights - truth.weights).to_numpy().max() < 0.1


def test_a_model_that_leaves_something_out_says_so():
    noisy = panel(measurement_noise=0.5, rows=2000).data
    assert "measurement_noise=True" in " ".join(
        ut.discover(noisy, ENV, measurement_noise=False, n_latents=1).warnings
    )
    cut = ut.discover(panel(kinds="cut").data, ENV, interventions="variance", n_latents=1)
    assert 'interventions="any"' in " ".join(cut.warnings)


def test_the_check_of_fit_names_the_condition_and_the_pair():
    truth = panel(rows=1500)
    clean = ut.discover(truth.data, ENV)
    assert (clean.check.verdict, clean.warnings) == ("good", ())
    data = truth.data.copy()
    data.loc[data[ENV] == "drug_2", "x1"] += data["x0"]  # an edge that one condition alone has
    check = ut.fit(data, truth.dag, environment=ENV, interventions=truth.interventions).check
    assert check.verdict != "good"
    assert check.worst_environments[0][0] == "drug_2"
    assert "x1" in check.worst_pairs[0][:2]


def test_a_time_limit_returns_the_best_so_far():
    truth = panel()
    with pytest.warns(ut.ConvergenceWarning, match="time limit"):
        found = ut.discover(truth.data, ENV, time_limit=1e-6, required_edges=[("x0", "x1")])
    assert found.dag.has_edge("x0", "x1")
    assert np.isfinite(found.fit.loss)
    assert "time limit" in found.summary()


def test_the_light_tunnel(real_data):
    data, targets = ut.datasets.light_tunnel(real_data), ut.datasets.light_tunnel_targets()
    strong = data[data["condition"].str.contains("strong|reference")]
    found = ut.discover(strong, "condition", baseline="reference")
    assert ut.metrics.edge_f1(found, ut.datasets.light_tunnel_graph()) >= 0.7
    first = found.interventions.groupby("environment")["variable"].first()
    assert len(first) == 9
    assert all(variable in targets[condition] for condition, variable in first.items())
