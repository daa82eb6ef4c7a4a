import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from dowhy import CausalModel, gcm
from dowhy.causal_estimator import CausalEstimate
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
    assert set(model._graph.get_all_nodes(include_unobserved=False)) == set(truth.dag)
    estimate = plugin.estimate_effect(model)
    assert estimate.value == result.effect("x3", "x4").value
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
        "imec": (dag | {"targets": ["x3"]}, ut.EquivalenceClass),
        "posterior": ({"draws": 10, "chains": 2}, ut.Posterior),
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
    assert set(learnt(truth, "utlvce.line")._graph._graph.edges) == set(truth.dag.edges)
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
    assert set(model._graph.get_all_nodes(include_unobserved=False)) == set(map(str, names))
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


def test_only_register_changes_dowhy_and_only_a_faulty_one():
    script = """
import sys, dowhy, utlvce_dowhy
Model = dowhy.CausalModel
assert "dowhy.graph_learners.utlvce" not in sys.modules
before, faulty = Model.init_graph.__defaults__, Model.learn_graph
Model.learn_graph = lambda self: self.init_graph(graph=None, identify_vars=True)
utlvce_dowhy.register()
assert Model.init_graph.__defaults__ == before
Model.learn_graph = faulty
utlvce_dowhy.register()
utlvce_dowhy.register()
assert Model.learn_graph is faulty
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
