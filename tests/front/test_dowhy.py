import ast
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from dowhy import CausalModel, gcm
from dowhy.causal_estimator import CausalEstimate, estimate_effect
from dowhy.causal_identifier import EstimandType, identify_effect_auto
from dowhy.graph_learner import GraphLearner
from dowhy.graph_learners import get_discovery_class_object

import utlvce_dowhy as plugin
import utlvce_pm as ut
from problems import ENV, ODD_NAMES, open_chain, renamed
from utlvce_dowhy import _registry

METHOD = "utlvce.latent_scm"


def estimate_of(model, **options):
    estimand = model.identify_effect()
    return estimand, model.estimate_effect(estimand, method_name=METHOD, **options)


def learnt(truth, name="utlvce", question=("x3", "x4"), **options):
    plugin.register()
    model = CausalModel(truth.data, *question)
    model.learn_graph(name, environment=ENV, **options)
    return model


@pytest.fixture(scope="module")
def analysis(truth):
    model = plugin.causal_model(truth.data, "x4", "x6", environment=ENV)
    return model, *estimate_of(model)


def test_the_estimate_survives_confounding_that_biases_regression(truth, result):
    ours, naive = [], []
    for a, b in list(truth.dag.edges)[3:]:
        model = plugin.causal_model(truth.data, a, b, result=result)
        ours.append(estimate_of(model)[1].value - truth.effect(a, b))
        blind = plugin.causal_model(truth.data, a, b, result=result, hidden=False)
        estimate = blind.estimate_effect(blind.identify_effect(), "backdoor.linear_regression")
        naive.append(estimate.value - truth.effect(a, b))
    assert np.abs(ours).max() < 0.04 < 0.15 < np.abs(naive).max()


def test_it_is_a_normal_estimate_that_states_its_assumptions(analysis, result):
    model, estimand, estimate = analysis
    effect = result.effect("x4", "x6")
    assert isinstance(estimate, CausalEstimate)
    assert estimand.estimands["backdoor"] is None
    assert (estimate.value, estimate.get_standard_error()) == (effect.value, effect.standard_error)
    margin = 1.959964 * effect.standard_error
    assert estimate.get_confidence_intervals() == pytest.approx(
        effect.value + np.array([-margin, margin])
    )
    assert estimate.test_stat_significance()["p_value"] < 1e-6
    assert "Linearity" in str(estimate)
    scaled = estimate_of(model, control_value=1, treatment_value=-2)[1]
    assert scaled.value == pytest.approx(-3 * effect.value)


@pytest.mark.parametrize(
    ("refuter", "options", "share"),
    [
        ("placebo_treatment_refuter", {"placebo_type": "permute"}, 0),
        ("placebo_treatment_refuter", {}, 0),
        ("random_common_cause", {}, 1),
        ("data_subset_refuter", {}, 1),
        ("bootstrap_refuter", {}, 1),
        ("dummy_outcome_refuter", {}, 0),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")
def test_refuters(analysis, refuter, options, share):
    model, estimand, estimate = analysis
    answer = model.refute_estimate(
        estimand, estimate, refuter, num_simulations=8, random_seed=0, **options
    )
    new_effect = (answer[0] if isinstance(answer, list) else answer).new_effect
    assert new_effect == pytest.approx(share * estimate.value, abs=0.02)
    assert abs(new_effect - estimate.value) > 1e-9  # it really was refitted


def test_hidden_causes_are_unobserved_and_linked_where_they_act(truth, result):
    graph = plugin.to_graph(result)
    assert set(graph) - set(truth.dag) == {"hidden H1"}
    assert graph.nodes["hidden H1"]["observed"] == "no"
    strong = truth.loadings.index[truth.loadings["H1"].abs() > 0.1]
    assert set(strong) <= set(graph["hidden H1"])
    assert plugin.to_graph(result, hidden=False) in result.equivalence_class

    data = truth.data.assign(apart=np.random.default_rng(1).normal(size=len(truth.data)))
    assert plugin.to_graph(ut.discover(data, ENV)).degree("apart") == 0


@pytest.mark.parametrize("pair", [("x0", "x1"), ("x1", "x0")])
def test_an_open_effect_is_warned_of_and_keeps_its_range(truth, result, pair):
    with pytest.warns(ut.ModelWarning, match="ranges from"):
        model = plugin.causal_model(truth.data, *pair, result=result)
    with pytest.warns(ut.ModelWarning, match="ranges from"):
        learnt(truth, question=pair)
    estimate, effect = estimate_of(model)[1], result.effect(*pair)
    assert (estimate.lower, estimate.upper) == (effect.lower, effect.upper)
    assert estimate.test_stat_significance()["p_value"] == 1


def test_learn_graph(truth, result):
    model = learnt(truth)
    assert issubclass(get_discovery_class_object("utlvce"), GraphLearner)
    assert plugin.result_of(model).equivalence_class == result.equivalence_class
    assert set(model._graph.get_all_nodes(include_unobserved=False)) == {*truth.dag, ENV}
    assert truth.data[ENV].dtype.kind == "i"  # the user's own table is left alone
    estimate = plugin.estimate_effect(model)
    assert estimate.value == estimate_of(model)[1].value == result.effect("x3", "x4").value
    refuted = model.refute_estimate(
        estimate.target_estimand, estimate, "random_common_cause", num_simulations=3
    )
    assert refuted.new_effect == pytest.approx(estimate.value, abs=0.01)


@pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")
def test_every_dotted_name(truth):
    dag = {"dag": truth.dag}
    cases = {
        "discover": ({}, ut.Result),
        "ges": ({"ges_environment": 0, "n_latents": 1}, ut.Result),
        "select": ({"candidates": [truth.dag]}, ut.Result),
        "score": (dag, ut.Fit),
        "targets": (dag, ut.Result),
        "interventions": (dag, ut.Result),
        "imec": (dag | {"targets": ["x3"]}, ut.EquivalenceClass),
        "posterior": ({"draws": 10, "chains": 2}, ut.Posterior),
        "stability": ({"resamples": 2}, ut.Stability),
    }
    assert plugin.list_methods() == [f"utlvce.{name}" for name in cases]
    for name, (options, kind) in cases.items():
        assert isinstance(plugin.result_of(learnt(truth, f"utlvce.{name}", **options)), kind)
    assert plugin.get_method("imec")(truth.data, environment=ENV) == truth.equivalence_class
    with pytest.raises(ut.InputError, match="Did you mean 'utlvce.score'"):
        learnt(truth, "utlvce.scor")


def test_a_method_of_ones_own(truth, monkeypatch):
    monkeypatch.setattr(_registry, "_METHODS", dict(_registry._METHODS))
    plugin.add_method("line", lambda data: nx.path_graph(data.variables, nx.DiGraph))
    edges = set(learnt(truth, "utlvce.line")._graph._graph.edges)
    assert edges == {*truth.dag.edges, *((ENV, name) for name in truth.dag)}
    with pytest.raises(ut.InputError, match="replace=True"):
        plugin.add_method("line", print)


def test_posterior_probabilities_are_attributes(posterior):
    graph = plugin.to_graph(posterior)
    assert graph.edges["x3", "x4"]["probability"] == posterior.edge_probability.at["x3", "x4"]
    assert graph.nodes["x3"]["target_probability"] == posterior.target_probability["x3"]


def test_functional_api_and_gcm():
    truth = open_chain(n_latents=0)
    graph = plugin.to_graph(ut.discover(truth.data, ENV), hidden=False)
    estimand = identify_effect_auto(graph, "x3", "x5", list(graph), EstimandType.NONPARAMETRIC_ATE)
    assert estimand.estimands["backdoor"] is not None
    scm = gcm.StructuralCausalModel(graph)
    for node in graph:
        linear = gcm.AdditiveNoiseModel(gcm.ml.create_linear_regressor())
        scm.set_causal_mechanism(node, linear if graph.pred[node] else gcm.EmpiricalDistribution())
    gcm.fit(scm, truth.data)
    drawn = gcm.interventional_samples(scm, {"x3": lambda _: 10}, num_samples_to_draw=2000)
    assert drawn["x4"].mean() == pytest.approx(10 * truth.effect("x3", "x4"), abs=0.3)


@pytest.mark.parametrize("names", [ODD_NAMES, list(range(8)), ["hidden H1", *"bcdefgh"]])
def test_any_names_survive(truth, result, names):
    model = plugin.causal_model(renamed(truth, names)[0], names[3], names[6], ENV)
    assert set(model._graph.get_all_nodes(include_unobserved=False)) == {*map(str, names), ENV}
    assert estimate_of(model)[1].value == pytest.approx(result.effect("x3", "x6").value)


@pytest.mark.parametrize("column", [ENV, "dose"])
def test_the_environment_never_becomes_a_variable(truth, column):
    with pytest.raises(ut.InputError, match=f"environment='{column}'"):
        plugin.causal_model(truth.data.rename(columns={ENV: column}), "x3", "x4")


def test_bad_questions(truth, result):
    with pytest.raises(ut.InputError, match="Unknown name 'environment'"):
        plugin.causal_model(truth.data, ENV, "x4", ENV)
    with pytest.raises(ut.InputError, match="lacks 'x0'"):
        plugin.causal_model(truth.data.drop(columns="x0"), "x3", "x4", result=result)
    with pytest.raises(ut.InputError, match="carries no UT-LVCE result"):
        plugin.result_of(CausalModel(truth.data, "x3", "x4"))


def test_only_register_changes_dowhy_and_only_once():
    script = """
import sys, dowhy, pandas
Model = dowhy.CausalModel
before = dict(vars(Model))
import utlvce_dowhy
assert "dowhy.graph_learners.utlvce" not in sys.modules and vars(Model) == before
assert "utlvce_dowhy._learner" not in sys.modules  # the rest must outlive learn_graph
utlvce_dowhy.register()
utlvce_dowhy.register()
assert [name for name in before if vars(Model)[name] is not before[name]] == ["init_graph"]
assert Model.init_graph.__wrapped__ is before["init_graph"]
import networkx
frame = pandas.DataFrame({"a": [0.0, 1.0], "b": [1.0, 0.0]})
assert type(Model(frame, "a", "b", graph=networkx.DiGraph([("a", "b")]))) is Model
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_other_rows_than_the_results_are_warned_of_and_refitted(truth, result):
    doubled = truth.data.assign(x5=2 * truth.data["x5"])
    with pytest.warns(ut.DataWarning, match="not the rows"):
        model = plugin.causal_model(doubled, "x3", "x5", result=result)
    assert plugin.estimate_effect(model).value == pytest.approx(
        2 * result.effect("x3", "x5").value, 1e-4
    )


def test_missing_values_and_logs_get_a_remedy_that_works_here(truth):
    with pytest.raises(ut.InputError, match="dropna"):
        plugin.causal_model(truth.data.assign(x0=truth.data["x0"].shift()), "x3", "x5", ENV)
    with pytest.raises(ut.InputError, match="numpy.log"):
        plugin.causal_model(truth.data, "x3", "x5", ENV, log=True)


def test_the_plugin_uses_only_public_names():
    private = {
        name
        for kind in (ut.Result, ut.Fit, ut.Posterior, ut.Environments, ut.EquivalenceClass)
        for name in (*dir(kind), *kind.__annotations__)
        if name.startswith("_") and not name.endswith("__")
    } | {"_getframe"}
    for path in Path(plugin.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.module.startswith("utlvce_pm"), path
            elif isinstance(node, ast.Import):
                assert not any(alias.name.startswith("utlvce_pm.") for alias in node.names), path
            elif isinstance(node, ast.Attribute):
                owner = ast.unparse(node.value)
                assert owner != "ut" or node.attr in ut.__all__, path
                assert owner == "self" or node.attr not in private, path


@pytest.fixture(scope="module")
def shifted():
    """The environment, labelled by numbers, moves both x3 and x4, and not in a straight line."""
    truth = ut.simulate.problem(ut.simulate.chain(6), n_latents=0, targets=["x1", "x3"])
    offsets = 2 * np.array([0, 1.5, -1, 0.5, -0.5])[truth.data[ENV]]
    df = truth.data.assign(x3=truth.data["x3"] + offsets, x4=truth.data["x4"] + offsets)
    return df, truth.effect("x3", "x4"), ut.discover(df, ENV)


def regression_of(model):
    return model.estimate_effect(model.identify_effect(), "backdoor.linear_regression").value


def test_shifts_of_mean_do_not_confound_dowhys_own_estimators(shifted):
    df, true, result = shifted
    assert np.polyfit(df["x3"], df["x4"], 1)[0] > true + 0.1
    model = plugin.causal_model(df, "x3", "x4", result=result)
    assert regression_of(model) == pytest.approx(true, abs=0.03)
    plugin.register()
    model = CausalModel(df, "x3", "x4")
    model.learn_graph("utlvce", environment=ENV)
    assert regression_of(model) == pytest.approx(true, abs=0.03)


def test_nor_do_they_confound_gcm(shifted):
    df, true, result = shifted
    with pytest.warns(ut.ModelWarning, match="environment="):
        plugin.to_graph(result)
    scm = gcm.StructuralCausalModel(plugin.to_graph(result, hidden=False, environment=ENV))
    for node, parents in scm.graph.pred.items():
        linear = gcm.AdditiveNoiseModel(gcm.ml.create_linear_regressor())
        scm.set_causal_mechanism(node, linear if parents else gcm.EmpiricalDistribution())
    gcm.fit(scm, df.astype({ENV: str}))
    drawn = gcm.interventional_samples(scm, {"x3": lambda _: 100}, num_samples_to_draw=500)
    assert drawn["x4"].mean() / 100 == pytest.approx(true, abs=0.03)


def test_the_environment_causes_what_it_moves(truth, result):
    children = set(plugin.to_graph(result, environment=ENV)[ENV])
    assert {"x3", "hidden H1"} <= children
    assert len(children) <= 3
    drifting = ut.simulate.experiment(ut.simulate.chain(5), hits=0, n_latents=0, drift=0.3)
    graph = plugin.to_graph(ut.discover(drifting.data, ENV), environment=ENV)
    assert set(drifting.dag) <= set(graph[ENV])


def test_the_environment_is_no_effect_modifier():
    truth = ut.simulate.problem(ut.simulate.chain(4), n_latents=0, targets=["x1"])
    model = plugin.causal_model(truth.data, "x0", "x1", ENV)
    assert regression_of(model) == pytest.approx(truth.effect("x0", "x1"), abs=0.06)


@pytest.mark.filterwarnings("ignore::utlvce_pm.ModelWarning")
def test_each_end_of_an_interval_has_its_own_members_error(truth, result):
    cause, outcome = ("x0", "x1") if result.dag.has_edge("x1", "x0") else ("x1", "x0")
    member = next(dag for dag in result.equivalence_class if dag.has_edge(cause, outcome))
    fit = ut.fit(truth.data, member, None, 1, environment=ENV, interventions=result.interventions)
    weight, error = fit.weights.at[cause, outcome], fit.weight_errors.at[cause, outcome]
    expected = sorted([0, weight + np.sign(weight) * 1.96 * error])

    estimate = estimate_of(plugin.causal_model(truth.data, cause, outcome, result=result))[1]
    assert estimate.value == 0
    assert estimate.get_confidence_intervals() == pytest.approx(expected, abs=error / 10)
    np.random.seed(0)  # noqa: NPY002 (DoWhy's bootstrap has no other seed)
    resampled = estimate.get_confidence_intervals(method="bootstrap", num_simulations=20)
    assert resampled == pytest.approx(expected, abs=2 * error)


def test_a_dummy_outcome_shows_its_true_effect_beyond_a_mediator(analysis):
    model, estimand, estimate = analysis
    (answer,) = model.refute_estimate(
        estimand,
        estimate,
        "dummy_outcome_refuter",
        true_causal_effect=lambda treatment: 2 * treatment,
        num_simulations=100,  # with fewer, DoWhy's own test of significance fails on a Series
        random_seed=0,
    )
    assert answer.new_effect == pytest.approx(2, abs=0.05)


def with_unobserved_cause(model, strength):
    estimand, estimate = estimate_of(model)
    return model.refute_estimate(
        estimand,
        estimate,
        "add_unobserved_common_cause",
        confounders_effect_on_treatment="linear",
        effect_strength_on_treatment=0.7,
        effect_strength_on_outcome=strength,
        random_seed=0,
    ).new_effect


@pytest.mark.parametrize("strength", [-1.0, 1.0])
def test_an_unobserved_cause_biases_an_indirect_effect_as_it_would_a_regression(strength):
    truth = ut.simulate.problem(ut.simulate.chain(4), n_latents=0, targets=["x1"], rows=3000)
    model = plugin.causal_model(truth.data, "x0", "x2", ENV)
    variance = truth.data["x0"].var()  # DoWhy takes the cause away from the outcome
    expected = (truth.effect("x0", "x2") * variance - 0.7 * strength) / (variance + 0.7**2)
    assert with_unobserved_cause(model, strength) == pytest.approx(expected, abs=0.06)


def test_an_unobserved_cause_is_refused_where_it_could_show_nothing(truth, result):
    with pytest.raises(ut.InputError, match="comes before"):
        with_unobserved_cause(plugin.causal_model(truth.data, "x6", "x4", result=result), 1.0)


@pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")
@pytest.mark.parametrize("given", ["", "dag", "targets", "dag targets", "dag interventions"])
def test_a_class_keeps_its_hidden_causes(truth, given):
    known = {"dag": truth.dag, "targets": ["x3"], "interventions": truth.interventions}
    model = learnt(truth, "utlvce.imec", ("x4", "x5"), **{k: known[k] for k in given.split()})
    assert plugin.result_of(model) == truth.equivalence_class
    estimand, estimate = estimate_of(model)
    assert estimand.estimands["backdoor"] is None
    assert estimate.value == pytest.approx(truth.effect("x4", "x5"), abs=0.04)


@pytest.mark.parametrize("hidden", [True, False])
@pytest.mark.parametrize("other", ["backdoor", "general_adjustment"])
def test_a_random_common_cause_counts_after_another_method(truth, result, hidden, other):
    model = plugin.causal_model(truth.data, "x4", "x5", result=result, hidden=hidden)
    estimand, estimate = estimate_of(model)

    def refuted():
        options = {"num_simulations": 2, "random_seed": 0}
        return model.refute_estimate(estimand, estimate, "random_common_cause", **options)

    before = refuted().new_effect
    model.estimate_effect(estimand, f"{other}.linear_regression")
    assert refuted().new_effect == before != estimate.value


@pytest.mark.parametrize("pair", [("x3", "x5"), ("x0", "x1"), ("x1", "x0")])
def test_the_estimator_in_the_functional_api(truth, result, pair):
    graph = plugin.to_graph(result, environment=ENV)
    estimand = identify_effect_auto(graph, *pair, list(truth.data), EstimandType.NONPARAMETRIC_ATE)
    estimator = plugin.LatentScmEstimator(estimand, result)
    estimate = estimate_effect(truth.data, *pair, "utlvce", estimator, method_params={})
    effect = result.effect(*pair)
    assert (estimate.value, estimate.lower) == (effect.value, effect.lower)


def test_raw_rows_are_transformed_as_the_results_were(truth):
    raw = truth.data.assign(**np.exp(truth.data.drop(columns=ENV) / 2))
    logs = truth.data.assign(**truth.data.drop(columns=ENV) / 2)
    fit = ut.fit(raw, truth.dag, environment=ENV, targets=["x3"], n_latents=1, log=True)
    result, pair = ut.Result.from_fit(fit), ("x3", "x5")
    graph, expected = plugin.to_graph(result, environment=ENV), result.effect(*pair).value
    for rows, tolerance in ((raw, 0), (logs, 0), (raw[::2], 0.05), (logs[::2], 0.05)):
        estimand = identify_effect_auto(graph, *pair, list(raw), EstimandType.NONPARAMETRIC_ATE)
        estimator = plugin.LatentScmEstimator(estimand, result)
        estimate = estimate_effect(rows, *pair, "utlvce", estimator, method_params={})
        assert abs(estimate.value - expected) <= tolerance
    assert "x3 is taken as log(x)" in str(estimate)
    with pytest.warns(ut.DataWarning, match="^The result was found on transformed values"):
        model = plugin.causal_model(raw, *pair, result=result)
    assert plugin.estimate_effect(model).value == expected


def test_the_registry_finds_what_each_condition_disturbed():
    design = {"ko": {"x2": "cut"}, "drug": {"x4": "mean"}}
    truth = ut.simulate.experiment(
        ut.simulate.chain(6), interventions=design, n_latents=0, rows=2000
    )
    found = plugin.result_of(
        learnt(truth, "utlvce.interventions", dag=truth.dag, baseline="control")
    )
    columns = ["environment", "variable", "kind"]
    assert found.interventions[columns].values.tolist() == [
        ["ko", "x2", "cut"],
        ["drug", "x4", "mean"],
    ]
    assert found.equivalence_class == truth.equivalence_class
