"""Tables from running systems: flat, repeated and broken columns."""

import ast
import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import utlvce_pm as ut
from utlvce_pm._cli.main import main
from utlvce_pm._data import limits
from utlvce_pm._results.error_terms import ErrorTerms


def services():
    """a -> site <- b. Both are exactly 100 until their own fault."""
    rng = np.random.default_rng(0)
    env = np.repeat(["control", "fault_a", "fault_b", "placebo"], [500, 30, 30, 30])
    a, b = (100 - (env == f"fault_{x}") * rng.exponential(2, len(env)) for x in "ab")
    site, u, v = rng.normal(size=(3, len(env)))
    return pd.DataFrame(
        {"a": a, "b": b, "site": (a + b) / 2 + site / 5, "u": u, "v": v, "env": env}
    )


def hits(result):
    return set(zip(result.interventions.environment, result.interventions.variable, strict=True))


@pytest.mark.parametrize("options", [{}, {"baseline": "control", "serial": True}])
def test_what_is_flat_until_it_fails_is_the_cause(options):
    table = services()
    result = ut.discover(table, "env", **options)
    assert hits(result) == {("fault_a", "a"), ("fault_b", "b")}
    listed = {
        e: result.explain(x.drop(columns="env")).variable.tolist() for e, x in table.groupby("env")
    }
    assert listed == {"control": [], "fault_a": ["a"], "fault_b": ["b"], "placebo": []}
    assert hits(ut.refit(result, table[table.env != "fault_a"], "env")) == {("fault_b", "b")}


def test_a_step_from_one_flat_value_to_another_is_a_cause_too():
    table = services().assign(u=lambda t: np.where(t.env == "placebo", 0.0, 100.0))
    with pytest.warns(ut.DataWarning, match="'u' is constant within each environment"):
        result = ut.discover(table, "env", baseline="control")
    assert hits(result) == {("fault_a", "a"), ("fault_b", "b"), ("placebo", "u")}


@pytest.mark.parametrize("streamed", [False, True])
def test_spare_columns_get_one_notice(streamed, tmp_path, monkeypatch):
    table = services()
    table.assign(up=1.0, twin=5 - 3 * table.u).to_csv(tmp_path / "rows.csv", index=False)
    if streamed:
        monkeypatch.setattr(limits, "MOST_KEPT_CELLS", 700)
    with pytest.warns(ut.DataWarning) as caught:
        data = ut.read(tmp_path / "rows.csv", "env", outliers="keep")
    (notice,) = caught
    assert "'up' (constant); 'twin' (a duplicate of 'u')" in str(notice.message)
    np.testing.assert_allclose(data.means, table.groupby("env").mean())


def test_one_wild_row_makes_no_duplicates():
    table = services()
    table.loc[7, ["u", "v"]] = 1e30
    with pytest.warns(ut.DataWarning, match="gross outliers"):
        assert len(ut.Environments(table, "env").variables) == 5


def test_a_column_that_was_set_aside_is_named_when_it_moves():
    table = services().assign(up=1.0, on=1.0)
    with pytest.warns(ut.DataWarning, match="Set aside 2"):
        result = ut.discover(table, "env", baseline="control")
    assert hits(ut.refit(result, table, "env")) == hits(result)
    calm = table[table.env == "placebo"].drop(columns="env")
    assert result.explain(calm).empty
    assert result.explain(calm.drop(columns=["up", "on"])).empty
    with pytest.warns(ut.DataWarning, match="Column 'up' was constant"):
        listed = result.explain(calm.drop(columns="on").assign(up=0.25))
    assert listed[["variable", "mean_shift"]].values.tolist() == [["up", pytest.approx(-0.75)]]


def test_a_fit_to_the_calm_period_names_what_was_flat_or_a_duplicate(tmp_path, capsys):
    table = services().assign(twin=lambda t: 5 - 3 * t.u + 2 * (t.env == "placebo"))
    with pytest.warns(ut.DataWarning):
        ut.discover(table[table.env == "control"], "env", n_latents=0).save(tmp_path / "a.utlvce")
    table.to_csv(tmp_path / "rows.csv", index=False)
    files = [str(tmp_path / name) for name in ("a.utlvce", "rows.csv")]
    assert main(["explain", *files, "--environment", "env", "--json"]) == 0
    listed = pd.DataFrame(json.loads(capsys.readouterr().out)["explanation"])
    first = listed.groupby("environment").variable.first().to_dict()
    assert first == {"fault_a": "a", "fault_b": "b", "placebo": "twin"}
    assert listed.mean_shift.iloc[-1] == pytest.approx(2)


def test_a_duplicate_that_a_condition_offsets_is_kept():
    table = services().drop(columns=["a", "b", "site"])
    table["twin"] = table.u / 10 + (table.env == "placebo")
    with pytest.warns(ut.DataWarning, match="'twin' repeats another within each"):
        result = ut.discover(table, "env", baseline="control", n_latents=0)
    assert hits(result) == {("placebo", "twin")}


def test_a_short_run_of_the_usual_value_is_no_cut():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(505, 3)), columns=["up", "u", "v"])
    table["up"] = 100 - (rng.random(505) < 0.05) * rng.exponential(size=505)
    table.loc[500:, ["up", "u"]] = 100.0, 3.0
    table["env"] = np.repeat(["control", "new"], [500, 5])
    with pytest.warns(ut.DataWarning, match="heavy tails"):
        result = ut.discover(table, "env", baseline="control", n_latents=0, outliers="keep")
    assert hits(result) == {("new", "u")}


def noisy_chain(rng, shifts=0.0, spreads=1.0, p=20):
    own = rng.normal(shifts, spreads, (400, p))
    return pd.DataFrame(own @ np.linalg.inv(np.eye(p) - 0.5 * np.eye(p, k=1)))


@pytest.fixture(scope="module")
def calm_chain():
    rows = [noisy_chain(np.random.default_rng(seed)) for seed in range(3)]
    edges = [(j, j + 1) for j in range(19)]
    return ut.Result.from_fit(ut.fit(rows, edges, (), 0, interventions={}))


@pytest.mark.parametrize("fault", [{"shifts": 60.0}, {"spreads": 12.0}])
def test_where_everything_strays_only_what_stands_out_is_listed(calm_chain, fault):
    rng = np.random.default_rng(5)
    strayed = {"shifts": rng.normal(size=20), "spreads": rng.lognormal(0, 0.3, 20)}
    for name, size in fault.items():
        strayed[name][7] = size
    with pytest.warns(ut.ModelWarning, match="stand out"):
        assert calm_chain.explain(noisy_chain(rng, **strayed)).variable.tolist() == [7]


@pytest.mark.filterwarnings("error")
def test_several_clear_hits_are_not_taken_for_straying(calm_chain):
    rows = noisy_chain(np.random.default_rng(5), shifts=1.0 * (np.arange(20) % 4 == 0))
    assert set(calm_chain.explain(rows).variable) == {0, 4, 8, 12, 16}


@pytest.mark.filterwarnings("error")
def test_a_fault_in_a_loop_is_named():
    rng, loop = np.random.default_rng(0), [(0, 1), (1, 2), (2, 0), (3, 0)]

    def rows(gain=1.0, shift=0.0):
        weights = np.zeros((4, 4))
        weights[tuple(zip(*loop, strict=True))] = 0.7
        weights[:, 1] *= gain
        own = rng.normal([0, shift, 0, 0], 1, (2000, 4))
        return pd.DataFrame(own @ np.linalg.inv(np.eye(4) - weights))

    result = ut.Result.from_fit(ut.fit([rows(), rows()], loop, (), 0, interventions={}))
    assert result.explain(rows()).empty
    for gain, kind in ((1.0, "mean"), (0.5, "gain"), (0.0, "cut")):
        listed = result.explain(rows(gain, 1.0))[["variable", "kind", "gain"]]
        assert listed.values.tolist() == [[1, kind, pytest.approx(gain, abs=0.06)]]


@pytest.mark.parametrize("ratio", [1e-3, 0.5, 3.0, 1e4])
def test_a_straying_variance_is_integrated_out(ratio):
    n, spread, shared = 40, 0.8, 0.1
    logs = np.linspace(-15, 15, 30_001)
    deviances = n * (np.log(np.exp(logs) + shared) + ratio / (np.exp(logs) + shared))
    exact = -2 * logsumexp(stats.norm.logpdf(logs, 0, spread) - deviances / 2, b=1e-3)
    one = np.ones(1)
    noise, cost = ErrorTerms(spread=spread).strayed_variances(n * ratio * one, n, one, shared * one)
    assert n * (np.log(noise + shared) + ratio / (noise + shared)) + cost == pytest.approx(
        exact, abs=1
    )


def test_a_straying_mean_has_students_density():
    residuals = np.array([0.0, 1.0, 50.0])
    deviances, _ = ErrorTerms(drift=4.0).strayed_means(residuals, np.full(3, 9.0), np.inf)
    np.testing.assert_allclose(
        deviances + np.log(2 * np.pi), -2 * stats.t.logpdf(residuals, 4, 0, 3)
    )


@pytest.mark.parametrize("from_file", [False, True])
def test_one_refusal_has_every_reason_and_a_call_that_works(from_file, tmp_path):
    table = services().assign(
        host="web", total=lambda t: t.u + t.v, load=lambda t: t.env.factorize()[0] ** 2
    )
    table = table[table.index >= 470].assign(site=lambda t: t.site.mask(t.index == 480))
    table.to_csv(tmp_path / "rows.csv", index=False)
    read, source = (ut.read, tmp_path / "rows.csv") if from_file else (ut.Environments, table)
    with pytest.raises(ut.InputError, match="for 4 reasons") as caught:
        read(source, "env", outliers="keep")
    message = str(caught.value)
    for reason in ("'host'", "'site' has", "'load' is constant within", "'total' are collinear"):
        assert reason in message
    columns = ast.literal_eval(re.search(r"columns=(\[.*\]), missing='model'", message)[1])
    assert (
        len(read(source, "env", columns=columns, missing="model", outliers="keep").variables) == 5
    )
