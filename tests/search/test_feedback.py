"""Loops and confounded pairs: they are found, and everything downstream allows for them."""

import json

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import utlvce_dowhy
import utlvce_pm as ut
from problems import ENV
from utlvce_pm._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::utlvce_pm.DataWarning")

EDGES = ["ab", "bc", "cd", "db", "de", "fg", "gf", "ag", "hi", "ej"]
LOOPS = {frozenset("bcd"), frozenset("fg")}
OPTIONS = {"baseline": "control", "n_latents": 0}


@pytest.fixture(scope="module")
def system():
    design = {f"hit {j}": {j: ("mean", "cut")[k % 2]} for k, j in enumerate("abcdefghij")}
    return ut.simulate.experiment(
        list(map(tuple, EDGES)), interventions=design, n_latents=0, confounded_pairs=[("i", "j")]
    )


@pytest.fixture(scope="module")
def found(system):
    return ut.discover(system.data, ENV, **OPTIONS)


def held(weights, moves):
    """Let the others follow their equations until they come to rest."""
    x = pd.Series(0.0, weights.index)
    for _ in range(500):
        x = x @ weights
        x[list(moves)] = list(moves.values())
    return x


def test_the_graph_the_loops_and_the_pair_are_found(system, found):
    assert set(map("".join, found.graph.edges)) == set(EDGES)
    assert set(found.loops) == set(system.loops) == LOOPS
    assert list(map(set, found.confounded_pairs)) == [{"i", "j"}]
    assert ut.metrics.edge_f1(found, system) == ut.metrics.intervention_f1(found, system) == 1
    errors = ((found.fit.weights - system.weights) / found.fit.weight_errors).stack().dropna()
    assert len(errors) == len(EDGES)
    assert errors.abs().max() < 3.5
    assert found.check.verdict == "good"


def test_the_dag_lacks_one_edge_of_each_loop(found):
    assert nx.is_directed_acyclic_graph(found.dag)
    assert len(found.graph.edges - found.dag.edges) == 2
    assert found.dag in found.equivalence_class
    assert found.parent_sets("b") == {frozenset("ad")}


@pytest.mark.parametrize("seed", range(3))
def test_loops_are_found_beside_hidden_causes(seed):
    dag = ut.simulate.erdos_renyi(14, 0.2, seed=seed)
    options = {"conditions": 14, "hits": 1, "kinds": ("mean", "cut"), "rows": 300, "seed": seed}
    truth = ut.simulate.experiment(dag, loops=3, **options)
    assert ut.metrics.edge_f1(ut.discover(truth.data, ENV, baseline="control"), truth) > 0.9
    plain = ut.discover(ut.simulate.experiment(dag, **options).data, ENV, baseline="control")
    assert plain.loops == plain.confounded_pairs == []
    assert nx.utils.graphs_equal(plain.graph, plain.dag)


@pytest.mark.parametrize("moves", [{"a": 1.0}, {"c": -2.0}, {"b": 1.0, "d": 0.0}, {"g": 1, "a": 2}])
def test_predictions_are_equilibria_with_the_moved_variables_held(system, found, moves):
    table = found.predict(moves, probability=0.9999)
    assert table["change"].to_numpy() == pytest.approx(held(found.fit.weights, moves).to_numpy())
    truth = held(system.weights, moves)
    assert ((table["lower"] - 1e-9 <= truth) & (truth <= table["upper"] + 1e-9)).all()


def test_the_standard_error_of_an_effect_is_its_spread_over_repeats(system, found):
    assert system.effect("c", "b") == pytest.approx(held(system.weights, {"c": 1})["b"])
    repeats = [ut.refit(found, found.fit.sample(seed=seed), ENV) for seed in range(30)]
    for pair in ("cb", "ae", "ij"):
        values, effect = [each.effect(*pair).value for each in repeats], found.effect(*pair)
        assert np.std(values) == pytest.approx(effect.standard_error, rel=0.35)
        assert np.mean(values) == pytest.approx(effect.value, abs=effect.standard_error + 1e-12)


def test_a_given_graph_scores_as_the_search_did(system, found):
    given = {"environment": ENV, "n_latents": 0, "interventions": found.interventions}
    fit = ut.fit(system.data, found.graph, confounded_pairs=found.confounded_pairs, **given)
    assert fit.log_posterior == pytest.approx(found.fit.log_posterior, abs=0.1)
    assert fit.log_posterior > ut.fit(system.data, found.dag, **given).log_posterior + 50
    with pytest.raises(ut.InputError, match="feedback=True"):
        ut.fit(system.data, found.graph, environment=ENV)
    with pytest.raises(ut.InputError, match="undirected"):
        ut.fit(system.data, nx.Graph([("a", "b")]), **given)
    with pytest.raises(ut.InputError, match="pairs of two"):
        ut.fit(system.data, [], confounded_pairs=("i", "j"), **given)


def test_explain_names_only_what_was_hit(system, found):
    new = found.fit.sample(seed=1)
    for name, gain in zip("bcdij", (0, 1, 0, 1, 0), strict=True):
        table = found.explain(new[new[ENV] == f"hit {name}"].drop(columns=ENV))
        assert table["variable"].tolist() == [name]
        assert table["gain"].item() == pytest.approx(gain, abs=0.1)
    assert found.explain(new[new[ENV] == "control"].drop(columns=ENV)).empty


def test_the_two_pymc_likelihoods_agree_but_for_a_constant(system, found):
    options = {"environment": ENV, "n_latents": 0, "confounded_pairs": [("i", "j")]}
    changes = []
    for likelihood in ("statistics", "rows"):
        model = ut.build_model(
            system.data, found.graph, feedback=True, likelihood=likelihood, **options
        )
        density, point = model.compile_logp(mode="FAST_COMPILE"), model.initial_point()
        moved = {name: point[name] * 0.8 for name in ("raw_weights", "raw_pair_loadings")}
        changes.append(density(point | moved) - density(point))
    assert changes[0] == pytest.approx(changes[1], rel=1e-6)
    assert changes[0] < -20


def test_saving_and_exporting_keep_them(found, tmp_path):
    found.save(tmp_path / "found.utlvce")
    loaded = ut.load(tmp_path / "found.utlvce")
    assert loaded.summary() == found.summary()
    assert "i <-> j" in found.summary()
    assert "{b, c, d}" in found.summary()
    assert loaded.effect("c", "b") == found.effect("c", "b")
    found.export(tmp_path / "graph.gml")
    assert set(ut.read_graph(tmp_path / "graph.gml").edges) == set(found.graph.edges)
    assert nx.read_gml(tmp_path / "graph.gml").nodes["i"]["confounded_with"] == "j"


def test_the_pictures_draw_every_edge(system, found):
    def lines(ax):
        return sum(line.get_linestyle() != "None" for line in ax.lines)

    assert lines(ut.plots.graph(found)) == len(EDGES) + 1
    assert lines(ut.plots.against_truth(found, system)) == len(EDGES)
    plt.close("all")


@pytest.mark.filterwarnings("ignore::utlvce_pm.ModelWarning")
def test_knowledge_of_loops_holds(system):
    assert ut.discover(system.data, ENV, feedback=False, **OPTIONS).loops == []
    assert ut.discover(system.data, ENV, interventions="variance", n_latents=0).loops == []
    ring = [("h", "i"), ("i", "h")]
    told = ut.discover(
        system.data, ENV, required_edges=ring, forbidden_edges=[("g", "f")], **OPTIONS
    )
    assert frozenset("hi") in told.loops
    assert not told.graph.has_edge("g", "f")
    assert nx.is_directed_acyclic_graph(told.dag)
    with pytest.raises(ut.InputError, match="form a cycle"):
        ut.discover(system.data, ENV, required_edges=ring, feedback=False)
    with pytest.raises(ut.InputError, match="no loops"):
        ut.discover(system.data, ENV, feedback=True, method="ges")
    with pytest.raises(ut.InputError, match="feedback is 'yes'"):
        ut.discover(system.data, ENV, feedback="yes")


def test_a_loop_that_no_condition_enters_has_open_directions():
    ring = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "a"), ("d", "e")]
    truth = ut.simulate.experiment(ring, interventions={"ko": {"e": "cut"}}, n_latents=0)
    fit = ut.fit(truth.data, ring, None, 0, environment=ENV, interventions=truth.interventions)
    edges = ut.Result.from_fit(fit).edges
    assert edges.loc[edges["directed"], "effect"].tolist() == ["e"]


def test_the_posterior_says_what_it_assumes_and_stability_counts_them(system):
    with pytest.warns(ut.UtlvceWarning) as caught:
        posterior = ut.sample_posterior(system.data, ENV, draws=4, chains=2, **OPTIONS)
    assert any("no loops" in str(w.message) and "stability" in str(w.message) for w in caught)
    assert posterior.result.loops == []
    counted = ut.stability(system.data, ENV, resamples=2, **OPTIONS)
    assert set(counted.loop_frequency[lambda share: share == 1].index) == set("bcdfg")
    assert counted.edge_frequency.at["f", "g"] == counted.edge_frequency.at["g", "f"] == 1
    assert counted.confounding_frequency.at["j", "i"] == 1


@pytest.mark.parametrize(("treatment", "outcome"), ["ae", "cb", "ce", "fg", "ij"])
def test_dowhy_gets_a_graph_on_which_adjustment_is_valid(system, found, treatment, outcome):
    """Every set that closes the back doors must give the true effect, by its regression."""
    graph = utlvce_dowhy.to_graph(found, treatment, outcome, environment=ENV)
    assert nx.is_directed_acyclic_graph(graph)
    truth = found.effect(treatment, outcome).value
    assert nx.has_path(graph, treatment, outcome) == (truth != 0)
    covariance = pd.DataFrame(found.fit._in_units.covariance_in(0), *[found.fit.weights.index] * 2)
    others = sorted(set(found.graph) - nx.descendants(graph, treatment) - {treatment, outcome})
    backdoors = nx.restricted_view(graph, [ENV], list(graph.out_edges(treatment)))
    valid = 0
    for bits in range(2 ** len(others)):
        given = [treatment, *(name for k, name in enumerate(others) if bits >> k & 1)]
        if nx.is_d_separator(backdoors, {treatment}, {outcome}, set(given[1:])):
            slopes = np.linalg.solve(covariance.loc[given, given], covariance.loc[given, outcome])
            assert slopes[0] == pytest.approx(truth, abs=1e-9)
            valid += 1
    assert (valid > 0) == (treatment == "a")


def test_dowhy_estimates_the_equilibrium_and_warns_of_a_graph_for_no_treatment(system, found):
    model = utlvce_dowhy.causal_model(system.data, "c", "b", ENV, result=found)
    estimate = model.estimate_effect(model.identify_effect(), "utlvce.latent_scm")
    assert estimate.value == pytest.approx(found.effect("c", "b").value)
    with pytest.warns(ut.ModelWarning, match="unless the treatment"):
        graph = utlvce_dowhy.to_graph(found, environment=ENV)
    assert nx.is_directed_acyclic_graph(graph)
    assert graph.nodes["hidden i and j"]["observed"] == "no"


def test_the_command_line(system, tmp_path, capsys):
    system.data.to_csv(path := tmp_path / "data.csv", index=False)
    for flags, count in (([], 2), (["--no-feedback"], 0)):
        main(["discover", str(path), "--environment", ENV, "--n-latents", "0", "--json", *flags])
        assert len(json.loads(capsys.readouterr().out)["loops"]) == count
