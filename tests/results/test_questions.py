"""`predict`, `explain`, `suggest_experiments` and `refit`."""

import io
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut
from problems import ENV
from utlvce_pm._results.suggestions import by_information

pytestmark = pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")

TRIANGLE = [("a", "b"), ("a", "c"), ("b", "c"), ("c", "d"), ("d", "e")]
SEEN = {f"seen_{k}": {f"x{k}": "mean"} for k in (0, 2, 3, 5, 6, 8)}
NEW = {
    "mean": {"x4": "mean"},
    "variance": {"x1": "variance"},
    "cut": {"x7": "cut"},
    "gain": {"x4": "gain"},
    "two": {"x2": "mean", "x3": "cut"},
    "placebo": {},
}


def by_surgery(weights, moves):
    """Cut the moved variables off from their causes, and sum over paths."""
    cut = weights.copy()
    cut[list(moves)] = 0.0
    pushes = pd.Series(moves).reindex(cut.index, fill_value=0.0).to_numpy()
    return pushes @ np.linalg.inv(np.eye(len(cut)) - cut.to_numpy())


@pytest.fixture(scope="module")
def open_triangle():
    truth = ut.simulate.experiment(TRIANGLE, interventions={"ko": {"e": "cut"}}, n_latents=0)
    given = {"environment": ENV, "interventions": truth.interventions, "n_latents": 0}
    result = ut.Result.from_fit(ut.fit(truth.data, truth.dag, **given))
    return result, [ut.fit(truth.data, member, **given) for member in result.equivalence_class]


@pytest.mark.parametrize("moves", [{"b": -2.0}, {"a": 1.0, "c": 0.5}, {"d": 1.0, "b": 0.0}])
def test_a_prediction_spans_the_refitted_members(open_triangle, moves):
    result, fits = open_triangle
    changes = np.array([by_surgery(fit.weights, moves) for fit in fits])
    table = result.predict(moves, probability=1e-9)
    assert len(fits) > 6
    assert table["change"].to_numpy() == pytest.approx(by_surgery(result.fit.weights, moves))
    assert table["lower"].to_numpy() == pytest.approx(changes.min(axis=0), abs=5e-3)
    assert table["upper"].to_numpy() == pytest.approx(changes.max(axis=0), abs=5e-3)


@pytest.mark.parametrize("pair", [("b", "a"), ("c", "a"), ("d", "b"), ("b", "e")])
def test_each_member_has_the_error_that_refitting_it_gives(open_triangle, pair):
    result, fits = open_triangle
    ours = np.array(result.effect(*pair).over_class)
    for fit in fits:
        own = ut.Result.from_fit(fit).effect(*pair)
        value, error = ours[np.abs(ours[:, 0] - own.value).argmin()]
        assert value == pytest.approx(own.value, abs=3e-3)
        assert error == pytest.approx(own.standard_error, rel=0.03)


def test_the_error_of_a_joint_move_is_that_of_the_one_edge_left(result):
    table = result.predict({"x3": 5.0, "x4": 2.0})
    margin = 2 * 1.959964 * result.fit.weight_errors.at["x4", "x5"]
    assert table.at["x5", "upper"] - table.at["x5", "change"] == pytest.approx(margin)
    assert table.loc["x2"].tolist() == [0, 0, 0]
    assert table.loc["x4"].tolist() == [2, 2, 2]


def test_an_open_effect_is_that_of_the_untouched_system():
    """Both ends are cut together, so the edge stays open while their noise differs greatly."""
    design = {"ko": {"a": "cut", "b": "cut"}}
    edges = [("a", "b"), ("b", "c")]
    truth = ut.simulate.experiment(edges, interventions=design, n_latents=0, rows=5000)
    result = ut.Result.from_fit(
        ut.fit(truth.data, edges, n_latents=0, environment=ENV, interventions=design)
    )
    control = truth.data[truth.data[ENV] == "control"]
    effect = result.effect("b", "a")
    slope = np.polyfit(control["b"], control["a"], 1)[0]
    assert effect.lower + effect.upper == pytest.approx(slope, abs=2e-3)


@pytest.mark.parametrize(
    ("moves", "message"),
    [({}, "how far"), ("x1", "how far"), ({"x9": 1}, "x9"), ({"x1": np.nan}, "finite")],
)
def test_bad_moves(result, moves, message):
    with pytest.raises(ut.InputError, match=message):
        result.predict(moves)


def laboratory(**options):
    truth = ut.simulate.experiment(
        ut.simulate.chain(9), interventions=SEEN | NEW, batch_effect=1.0, rows=1000, **options
    )
    rows = dict(list(truth.data.groupby(ENV)))
    seen = truth.data[~truth.data[ENV].isin(NEW)]
    noisy = "measurement_noise" in options
    fit = ut.fit(
        seen, truth.dag, None, 1, environment=ENV, interventions=SEEN, measurement_noise=noisy
    )
    return truth, rows, ut.Result.from_fit(fit)


@pytest.fixture(scope="module")
def lab():
    return laboratory()


@pytest.mark.parametrize("condition", NEW)
def test_a_new_condition_is_explained_despite_its_batch_effect(lab, condition):
    truth, rows, result = lab
    table = result.explain(rows[condition])
    assert list(table) == list(result.interventions.drop(columns=ENV))
    assert dict(zip(table["variable"], table["kind"], strict=True)) == NEW[condition]
    true = truth.interventions.set_index([ENV, "variable"])
    for row in table.itertuples():
        expected = true.loc[condition, row.variable]
        assert row.gain == pytest.approx(expected["gain"], abs=0.15)
        assert row.variance_ratio == pytest.approx(expected["variance_ratio"], rel=0.25)
        if row.kind == "mean":
            assert row.mean_shift == pytest.approx(expected["mean_shift"], abs=0.3)


@pytest.mark.parametrize("flaw", [{"drift": 0.15}, {"measurement_noise": 0.1}])
def test_drift_and_measurement_noise_are_no_explanation(flaw):
    _, rows, result = laboratory(**flaw)
    for condition, hits in NEW.items():
        assert set(result.explain(rows[condition])["variable"]) == set(hits)


def test_with_free_means_the_true_variable_still_comes_first(lab):
    truth, rows, result = lab
    papers = ut.Result.from_fit(ut.fit(result.fit.data, truth.dag, (), 1))
    assert papers.fit.drift is None
    for condition in ("mean", "variance", "cut"):
        assert papers.explain(rows[condition])["variable"][0] in NEW[condition]


def test_an_edge_that_points_the_wrong_way_does_not_double_the_explanation():
    truth = ut.simulate.experiment(
        ut.simulate.chain(4), interventions={"same": {}, "new": {"x1": "mean"}}, n_latents=0
    )
    is_new = truth.data[ENV] == "new"
    fit = ut.fit(truth.data[~is_new], truth.dag.reverse(), (), 0, environment=ENV, interventions={})
    assert ut.Result.from_fit(fit).explain(truth.data[is_new])["variable"].tolist() == ["x1"]


def test_a_tiny_change_of_a_precise_sensor_does_not_come_first():
    rng = np.random.default_rng(0)

    def rows(shift=0.0, offset=0.0):
        source = rng.normal(shift, 1, 500)
        return pd.DataFrame({"source": source, "sensor": source + rng.normal(offset, 0.01, 500)})

    # Only conditions that move the source can show that the sensor follows it so exactly.
    seen, moved = [rows(shift) for shift in (0, 0, 0, 0, 2, -2)], {4: ["source"], 5: ["source"]}
    fit = ut.fit(seen, [("source", "sensor")], (), 0, interventions=moved)
    table = ut.Result.from_fit(fit).explain(rows(0.4, 0.15))
    assert table["variable"].tolist() == ["source", "sensor"]
    assert table["evidence"].is_monotonic_increasing


def test_odd_new_rows(lab):
    _, rows, result = lab
    assert result.explain(rows["placebo"].assign(x5=1.0)).loc[0, "kind"] == "cut"
    one = rows["placebo"].head(1)
    assert result.explain(one.assign(x8=one["x8"] + 20))["variable"].tolist() == ["x8"]
    with pytest.raises(ut.InputError, match="x3"):
        result.explain(rows["mean"].drop(columns="x3"))


def test_new_rows_in_any_form(lab, tmp_path):
    _, rows, result = lab
    new = rows["two"].drop(columns=ENV)
    new.iloc[:, ::-1].to_parquet(tmp_path / "new.parquet")
    for form in (new.to_numpy(), tmp_path / "new.parquet", ut.Environments(new)):
        pd.testing.assert_frame_equal(result.explain(form), result.explain(new))
    pd.testing.assert_frame_equal(
        result.explain(rows["cut"].iloc[0]), result.explain(rows["cut"][:1])
    )
    with pytest.warns(ut.DataWarning, match="several environments"):
        result.explain(pd.concat([rows["control"], rows["two"]]))


def test_saved_results_answer_alike(lab, tmp_path):
    _, rows, result = lab
    result.save(tmp_path / "saved.utlvce")
    loaded = ut.load(tmp_path / "saved.utlvce")
    pd.testing.assert_frame_equal(loaded.predict({"x1": 1}), result.predict({"x1": 1}))
    pd.testing.assert_frame_equal(loaded.explain(rows["two"]), result.explain(rows["two"]))
    pd.testing.assert_frame_equal(loaded.suggest_experiments(), result.suggest_experiments())


def test_a_result_of_the_first_format_answers():
    old = ut.load(Path(__file__).parent / "samples" / "result-v1.utlvce")
    name, drawn = old.fit.data.variables[1], old.fit.sample(500)
    rows = drawn[drawn[ENV] == old.fit.data.names[0]].drop(columns=ENV)
    moved = rows + old.predict({name: 2 * rows[name].std()})["change"]
    assert old.explain(moved)["variable"][0] == name
    assert set(old.suggest_experiments().index) == set(old.dag)


def test_suggestions_are_those_of_brute_force(open_triangle):
    result = open_triangle[0]
    members, table = list(result.equivalence_class), result.suggest_experiments()
    for name, row in table.iterrows():
        settled = []
        for dag in members:
            left = [
                set(other.edges)
                for other in members
                if set(other.pred[name]) == set(dag.pred[name])
            ]
            settled.append(len(set.intersection(*left)) - len(result.equivalence_class.directed))
        assert (row["settled"], row["at_least"]) == pytest.approx((np.mean(settled), min(settled)))
    assert table["settled"].is_monotonic_decreasing
    assert table["disturbed"].to_dict() == {name: name == "e" for name in "abcde"}


def test_the_middle_of_an_open_chain_tells_most():
    members = ut.EquivalenceClass([("a", "b"), ("b", "c")])
    dags = np.array([nx.to_numpy_array(dag, list("abc")) > 0 for dag in members])
    bits = by_information(dags, list("abc"))["bits"]
    assert bits.index[0] == "b"
    assert bits.tolist() == pytest.approx([np.log2(3), *[np.log2(3) - 2 / 3] * 2])


def test_a_posterior_suggests_what_it_doubts(posterior):
    table = posterior.suggest_experiments()
    assert table.index[0] == "x1"
    assert table.at["x1", "bits"] > np.log2(3) - 0.2  # three members, and some doubt of edges
    assert table.at["x7", "bits"] < table.at["x1", "bits"] / 3


def test_refit_matches_a_cold_fit_whatever_the_order_of_columns(lab):
    truth, _, result = lab
    half = truth.data[~truth.data[ENV].isin(NEW)].iloc[::2, ::-1]
    half = half.assign(extra=half["x2"] + np.random.default_rng(0).normal(size=len(half)))
    edges = [*truth.dag.edges, ("x2", "extra")]
    cold = ut.fit(half, edges, None, 1, environment=ENV, interventions=SEEN)
    warm = ut.refit(result, half, ENV, added_edges=edges[-1:])
    pd.testing.assert_frame_equal(warm.fit.weights, cold.weights, atol=5e-3)
    with pytest.raises(ut.InputError, match="cycle"):
        ut.refit(result, half, ENV, added_edges=[("x5", "x1")])
    with pytest.raises(ut.InputError, match="lack 'x1'"):
        ut.refit(result, half.drop(columns="x1"), ENV)


def test_exported_interventions_keep_names_as_text(tmp_path):
    design = {"=cmd()": {"+b": "mean"}}
    truth = ut.simulate.experiment([("a", "+b")], interventions=design, n_latents=0)
    fit = ut.fit(truth.data, truth.dag, None, 0, environment=ENV, interventions=design)
    for suffix in (".csv", ".xlsx"):
        ut.Result.from_fit(fit).export_interventions(tmp_path / f"hits{suffix}")
    text = (tmp_path / "hits.csv").read_text()
    assert '"\'=cmd()","\'+b"' in text
    assert pd.read_csv(io.StringIO(text))["mean_shift"][0] == pytest.approx(
        fit.interventions["mean_shift"][0]
    )
    assert pd.read_excel(tmp_path / "hits.xlsx", engine="openpyxl").iloc[0, :2].tolist() == [
        "=cmd()",
        "+b",
    ]
    with pytest.raises(ut.InputError, match=".csv"):
        ut.Result.from_fit(fit).export_interventions(tmp_path / "hits.gml")
