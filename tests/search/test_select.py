import networkx as nx
import pytest

import utlvce_pm as ut
from problems import ENV, small


@pytest.mark.parametrize("seed", range(3))
def test_algorithm_1_finds_the_true_class_within_the_markov_class(seed):
    truth = small(seed, p=10)
    markov = ut.EquivalenceClass(truth.dag)
    found = ut.select(truth.data, markov, environment=ENV)
    assert found.equivalence_class == truth.equivalence_class
    assert (found.n_latents, len(found.candidates)) == (1, len(markov))


def test_the_table_holds_each_candidates_own_score(truth):
    graphs = {"true": truth.dag, "reversed": truth.dag.reverse(), "empty": []}
    table = ut.select(truth.data, graphs, environment=ENV, n_latents=1).candidates
    assert table.index[0] == "true"
    assert table["chosen"].tolist() == [True, False, False]
    for name, graph in graphs.items():
        alone = ut.fit(truth.data, graph, n_latents=1, environment=ENV)
        assert table.at[name, "score"] == pytest.approx(alone.score, abs=1e-3)


def test_algorithm_2_deletes_just_the_spurious_edges(truth, selection):
    assert selection.equivalence_class == truth.equivalence_class
    deleted = selection.pruning_path.query("accepted and stage == 'edges'")["deleted"]
    assert set(deleted) == {"", "x0 -> x5", "x2 -> x7"}
    assert selection.candidates.at["padded", "pruned"] == 2


def test_a_heavy_penalty_deletes_everything(truth):
    found = ut.select(truth.data, truth.dag, True, environment=ENV, penalty=ut.Penalty(50))
    assert (found.dag.number_of_edges(), found.targets) == (0, frozenset())


@pytest.mark.parametrize("prune", [False, True])
def test_validation_chooses_graph_latents_and_targets(truth, prune):
    graphs = {"true": truth.dag, "halved": list(truth.dag.edges)[::2]}
    # With a spare latent the fit has flat ridges, and rounding decides what it does on new rows.
    found = ut.select(truth.data, graphs, prune, environment=ENV, splits=4, n_latents=[0, 1])
    assert truth.dag in found.equivalence_class
    assert found.targets >= truth.targets
    assert found.n_latents == 1
    assert found.candidates["splits_won"].to_dict() == {"true": 4, "halved": 0}


def test_targets_of_a_given_dag():
    truth = small(5)
    found = ut.select_targets(truth.data, truth.dag, environment=ENV)
    assert found.targets == truth.targets
    assert set(found.dag.edges) == set(truth.dag.edges)


@pytest.mark.parametrize("where", [None, "pooled", 0])
def test_ges_starts_solve_a_mildly_confounded_problem(where):
    truth = small(0, loading_sd=0.15, latent_shift=(0.2, 1))
    found = ut.discover(truth.data, ENV, method="ges", ges_environment=where)
    assert ut.metrics.fdp_tdp(found, truth).tdp >= (0.85 if where is None else 0.7)
    assert found.targets == truth.targets


def test_a_huge_class_is_sampled_and_the_result_says_so():
    truth = small(p=7, rows=100)
    complete = nx.complete_graph(list(truth.dag), nx.DiGraph)
    with pytest.warns(ut.ModelWarning, match="5,040 DAGs"):
        found = ut.select(truth.data, complete, True, environment=ENV, n_latents=0)
    assert len(found.candidates) == 50
    assert any("5,040" in message for message in found.warnings)


def test_candidates_that_contradict_the_knowledge(truth):
    graphs = {"true": truth.dag, "reversed": truth.dag.reverse()}
    with pytest.warns(ut.ModelWarning, match="left out: 'reversed'"):
        ut.select(truth.data, graphs, environment=ENV, required_edges=[("x0", "x1")])
    with pytest.raises(ut.InputError, match="No candidate obeys"):
        ut.select(truth.data, graphs, environment=ENV, required_edges=[("x0", "x7")])


@pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")
def test_it_warns_that_the_papers_model_ignores_a_cut():
    chain = ut.simulate.chain(4)
    truth = ut.simulate.experiment(chain, interventions={"drug": {"x2": "cut"}}, n_latents=0)
    found = ut.select(truth.data, [chain], environment="environment", n_latents=0)
    assert any("differ in the means of 'x" in text for text in found.warnings)
