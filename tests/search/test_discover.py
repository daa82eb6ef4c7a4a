import networkx as nx
import numpy as np
import pytest

import utlvce_pm as ut
from problems import CONFOUNDED, ENV, arrays, small
from utlvce_pm._fit.starts import cold_start
from utlvce_pm._jobs.problem import Problem
from utlvce_pm._jobs.search import SearchJob


@pytest.mark.parametrize(
    "options",
    [{}, CONFOUNDED, {"n_latents": 0}, CONFOUNDED | {"targets": 0}, CONFOUNDED | {"noise_df": 5}],
    ids=["paper", "confounded", "no latents", "no targets", "heavy tails"],
)
@pytest.mark.filterwarnings("ignore::utlvce_pm.DataWarning")
def test_recovers_the_class_and_the_targets(options):
    truths = [ut.simulate.problem(seed=seed, **options) for seed in range(100, 104)]
    pairs = [(ut.discover(truth.data, ENV), truth) for truth in truths]
    fdp, tdp = np.mean([ut.metrics.fdp_tdp(*pair) for pair in pairs], axis=0)
    assert fdp <= 0.08  # four problems are a coarse mean; benchmarks/accuracy.py takes thirty
    assert tdp >= 0.92
    assert all(found.targets == truth.targets for found, truth in pairs)
    assert all(found.n_latents == truth.n_latents for found, truth in pairs)


@pytest.mark.parametrize("n_latents", [None, 2, 3])
@pytest.mark.filterwarnings("ignore::utlvce_pm.ModelWarning")
def test_with_few_rows_faint_or_spare_latents_take_over_no_edges(n_latents):
    truths = [ut.simulate.problem(rows=100, seed=seed) for seed in range(6)]
    results = [ut.discover(truth.data, ENV, n_latents=n_latents) for truth in truths]
    lost = sum(
        len(nx.difference(truth.dag.to_undirected(), found.dag.to_undirected()).edges)
        for truth, found in zip(truths, results, strict=True)
    )
    # A latent too many that is insisted on can stand in for one hub.
    assert lost <= (0.05 if n_latents == 3 else 0.03) * sum(
        len(truth.dag.edges) for truth in truths
    )
    assert n_latents is None or all(found.n_latents == n_latents for found in results)


@pytest.mark.parametrize("rows", [100, 1000])
def test_noise_is_not_reported_as_a_hidden_cause(rows):
    truths = [ut.simulate.problem(n_latents=0, rows=rows, seed=seed) for seed in range(8)]
    assert [ut.discover(truth.data, ENV).n_latents for truth in truths] == [0] * 8


def test_many_variables_are_searched_by_neighbourhood():
    truth = small(0, p=34, n_latents=2)
    assert ut.discover(truth.data, ENV).equivalence_class == truth.equivalence_class


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore::utlvce_pm.ModelWarning")
def test_units_and_order_do_not_matter_even_where_the_data_leave_doubt(seed):
    frame = small(seed, rows=40, shift=(0.2, 1.5)).data
    rng, names = np.random.default_rng(seed), list(frame.columns[:-1])
    other = frame.iloc[::-1][[ENV, *rng.permutation(names)]].copy()
    other[names] = other[names] * 10 ** rng.uniform(-4, 4, len(names)) + 5
    first, second = ut.discover(frame, ENV), ut.discover(other, ENV)
    assert first.equivalence_class == second.equivalence_class
    assert first.n_latents == second.n_latents


def test_same_seed_same_answer(truth, result):
    again = ut.discover(truth.data, ENV)
    assert again.fit.weights.equals(result.fit.weights)
    assert again.settings["seed"] == 0


def test_plain_arrays_are_numbered(truth, result):
    found = ut.discover(arrays(truth.data))
    assert list(found.dag) == list(range(8))
    assert {(f"x{i}", f"x{j}") for i, j in found.dag.edges} == set(result.dag.edges)


def test_one_environment_gives_the_markov_class():
    truth = small(n_environments=1, n_latents=0, rows=3000)
    with pytest.warns(ut.DataWarning, match="single environment"):
        found = ut.discover(truth.data.drop(columns=ENV))
    assert found.equivalence_class == ut.EquivalenceClass(truth.dag)


@pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")
def test_an_environment_may_have_fewer_rows_than_variables():
    truth = small()
    found = ut.discover(truth.data.iloc[:-996], ENV)
    assert found.equivalence_class == truth.equivalence_class


def test_latents_at_their_cap_give_a_warning():
    with pytest.warns(ut.ModelWarning, match="cap of 1"):
        found = ut.discover(small(p=14, n_latents=3).data, ENV, n_latents=[0, 1])
    assert any("cap" in message for message in found.warnings)


@pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")
def test_a_start_is_used(truth, monkeypatch):
    """With the search's own moves switched off, only the start can supply the edges."""
    monkeypatch.setattr("utlvce_pm._search.climb.best_dag", lambda *given: given[3])
    monkeypatch.setattr("utlvce_pm._search.moves._of_edges", lambda *_: iter(()))
    assert not ut.discover(truth.data, ENV, n_latents=1).dag.edges
    for start in (truth.dag, nx.DiGraph(truth.dag.to_undirected())):
        found = ut.discover(truth.data, ENV, n_latents=1, start=start)
        assert nx.utils.edges_equal(found.dag.to_undirected().edges, truth.dag.edges)


@pytest.mark.parametrize("method", ["search", "ges"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")
def test_knowledge_holds_in_every_member_though_the_data_disagree(seed, method):
    truth = small(seed, rows=200, targets=2)
    (a, b), (c, d) = min(truth.dag.edges), max(truth.dag.edges)
    last = next(name for name in truth.dag if name not in (a, b))
    target, plain = min(truth.targets), min(set(truth.dag) - truth.targets)
    found = ut.discover(
        truth.data,
        ENV,
        method=method,
        required_edges=[(b, a)],
        forbidden_edges=[(c, d)],
        tiers=[[name for name in truth.dag if name != last], [last]],
        max_in_degree=2,
        known_targets=[plain],
        known_non_targets=[target],
    )
    assert plain in found.targets
    assert target not in found.targets
    for member in found.equivalence_class:
        assert member.has_edge(b, a)
        assert not member.has_edge(c, d)
        assert member.out_degree(last) == 0
        assert max(degree for _, degree in member.in_degree) <= 2


def test_progress_is_silent_unless_asked_for(truth, capsys):
    ut.discover(truth.data, ENV)
    assert capsys.readouterr() == ("", "")
    ut.discover(truth.data, ENV, progress=True)
    assert "Searching" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "pc"}, "'search' or 'ges'"),
        ({"splits": 2}, "belong to method='ges'"),
        ({"n_latents": []}, "empty"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"seed": -1}, "seed"),
        ({"required_edges": [("x0", "x1")], "forbidden_edges": [("x0", "x1")]}, "'x0' -> 'x1'"),
        ({"method": "ges", "ges_environment": "wet"}, "Unknown name 'wet'"),
    ],
)
def test_bad_options_name_their_cause(truth, options, message):
    with pytest.raises(ut.InputError, match=message):
        ut.discover(truth.data, ENV, **options)


@pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")
def test_small_real_environments_are_not_overfitted(real_data):
    data = ut.Environments(ut.datasets.reservoirs(real_data), "period")
    train, test = data.split((0.8, 0.2), seed=0)
    empty = min(ut.fit(train, [], n_latents=h).held_out_loss(test) for h in range(4))
    assert ut.discover(train).fit.held_out_loss(test) <= empty


@pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")
def test_one_environment_never_has_targets():
    truth = small(p=4, n_environments=1, n_latents=0)
    rows = truth.data.drop(columns=ENV)
    assert not ut.fit(rows, truth.dag).targets
    assert not ut.select(rows, truth.dag).targets
    assert not ut.sample_posterior(rows, draws=10, chains=2).target_probability.any()
    with pytest.raises(ut.InputError, match="a single one"):
        ut.discover(rows, known_targets=["x0"])
    with pytest.raises(ut.InputError, match="by keyword"):
        ut.fit(small().data, [], ENV)


def test_a_hub_does_not_stand_in_for_a_latent():
    options = CONFOUNDED | {"n_latents": 4, "loading_sd": 20**-0.25, "seed": 1}
    truth = ut.simulate.problem(ut.simulate.erdos_renyi(20, 0.2, seed=1), **options)
    assert ut.discover(truth.data, ENV).equivalence_class == truth.equivalence_class


@pytest.mark.parametrize("seed", range(5))
def test_a_confounded_chain_never_ends_on_a_worse_score_than_the_truth(seed):
    """A latent can make up for an edge that is turned round, so the two may be all but tied."""
    options = {"n_latents": 1, "rows": 200, "targets": ["x3"], "loading_sd": 0.5, "seed": seed}
    truth = ut.simulate.problem(ut.simulate.chain(6), **options)
    problem = Problem.of(truth.data, ENV, "full")
    structure = problem.structure(truth.dag, truth.targets, 1)
    found = SearchJob(problem, problem.latent_counts(None), "variance", False, 0).search(
        None, False
    )
    true = problem.score(structure, cold_start(problem.layout(structure)))
    assert not true.beats(found.best)


def test_optima_with_too_few_latents_are_only_stepping_stones():
    problem = Problem.of(small(n_latents=0).data, ENV, "full")
    optima = SearchJob(problem, [2], "variance", False, 0).search(None, False).optima
    assert {optimum.structure.n_latents for optimum in optima} == {2}
