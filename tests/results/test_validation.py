"""Held-out conditions: the errors against plain pandas, and that nothing leaks into a fold."""

import json

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut
from problems import ENV
from utlvce_pm._cli.main import main
from utlvce_pm._data.source import Source

pytestmark = pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")

NAMES = list("abcde")
WEIGHTS = np.diag([0.8, -0.8, 0.8, 0.8], 1)
KNOWN = {f"ko_{name}{k}": [name] for name in NAMES[:4] for k in (1, 2)}
QUICK = {"n_latents": 0, "measurement_noise": False, "feedback": False, "folds": 2}
TOLD = {"baseline": "control", "known_interventions": KNOWN, **QUICK}


def screen(rows=150, controls=300, scrambled=0.0, shift=-4.0, weights=WEIGHTS):
    """A chain. `scrambled` replaces what a knockout does to the others by a random response."""
    rng, total, tables = np.random.default_rng(0), np.linalg.inv(np.eye(5) - weights), {}
    for name, hit in ({"control": []} | KNOWN).items():
        push = shift * np.isin(NAMES, hit)
        mean = push + scrambled * rng.normal(size=5) * (push == 0) if scrambled else push @ total
        noise = rng.normal(size=(rows if hit else controls, 5)) @ total
        tables[name] = pd.DataFrame(noise + mean * bool(hit), columns=NAMES)
    return pd.concat(tables, names=[ENV]).reset_index(ENV).reset_index(drop=True)


@pytest.fixture(scope="module")
def check():
    return ut.validate(screen(), ENV, **TOLD)


def test_the_errors_are_those_of_a_fold_done_by_hand(check):
    data, table = screen(), check.conditions
    held = table.index[table["fold"] == 1]
    rest = data[~data[ENV].isin(held)]
    known = {name: hit for name, hit in KNOWN.items() if name not in held}
    found = ut.discover(
        rest,
        ENV,
        baseline="control",
        known_interventions=known,
        n_latents=0,
        measurement_noise=False,
        feedback=False,
    )
    groups, control = data.groupby(ENV), data.loc[data[ENV] == "control", NAMES]
    changes = groups.mean() - control.mean()
    variances = ((rest[NAMES] - rest.groupby(ENV).transform("mean")) ** 2).mean()
    average = {v: changes.loc[[e for e in known if known[e] != [v]], v].mean() for v in NAMES}
    for name in held:
        (target,), change = KNOWN[name], changes.loc[name]
        slopes = control.cov()[target] / control[target].var()
        squares = {
            "model": (change - found.predict({target: change[target]})["change"]) ** 2,
            "no change": change**2,
            "average response": (change - pd.Series(average)) ** 2,
            "regression": (change - slopes * change[target]) ** 2,
            "noise": groups.sem().loc[name] ** 2 + control.sem() ** 2,
        }
        for column, each in squares.items():
            assert table.at[name, column] == pytest.approx((each / variances).drop(target).sum())


def test_the_table_of_errors(check):
    errors, sums = check.errors, check.conditions[list(check.errors.index)].sum()
    assert list(errors.index) == ["model", "no change", "average response", "regression"]
    assert list(errors) == ["error", "lower", "upper"]
    np.testing.assert_allclose(errors["error"], sums / sums["no change"])
    assert (errors.loc["no change"] == 1).all()
    assert (errors["lower"] <= errors["error"]).all() and (errors["error"] <= errors["upper"]).all()
    assert errors.at["model", "upper"] < 0.2
    assert check.verdict.startswith("The graph has earned its use for prediction")
    assert list(check.conditions.index) == list(KNOWN)


def test_a_loop_is_found_and_predicted_through():
    weights = WEIGHTS.copy()
    weights[2, 0] = 0.9
    found = ut.validate(screen(rows=400, weights=weights), ENV, **TOLD | {"feedback": "auto"})
    assert found.result.loops and found.errors.at["model", "error"] < 0.05


@pytest.mark.parametrize("known", [KNOWN, None])
def test_responses_that_no_graph_can_predict_are_not_predicted(known):
    found = ut.validate(screen(scrambled=1.5), ENV, **TOLD | {"known_interventions": known})
    assert "has not" in found.verdict and "earned its use" in found.verdict
    assert found.errors.at["model", "error"] > (0.95 if known else 0.5)
    assert ("flatters the graph" in " ".join(found.summary().split())) == (known is None)


def test_pure_noise_is_called_that():
    found = ut.validate(screen(shift=0.0), ENV, **TOLD)
    assert found.noise_share > 0.6 and "sampling noise" in found.verdict


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ranks": True},
        {"covariates": ["age"]},
        {"serial": True},
        {"log": "auto"},
        {"missing": "model"},
    ],
    ids=str,
)
def test_a_fold_is_read_as_if_the_held_out_rows_did_not_exist(options):
    data = screen().assign(age=lambda frame: frame["a"] + np.sin(frame.index))
    held = data[ENV].isin(["ko_a1", "ko_c2"])
    data.loc[held, NAMES] = np.exp(data.loc[held, NAMES])
    data[NAMES] += 20
    if "missing" in options:
        data.loc[::7, "b"] = np.nan
    rest, _ = Source.of(data, ENV, options).split(["ko_a1", "ko_c2"])
    alone = ut.Environments(data[~held], ENV, **options)
    assert (rest.names, rest._provenance) == (alone.names, alone._provenance)
    for statistic in ("means", "covariances", "_kurtosis", "_observed"):
        np.testing.assert_array_equal(getattr(rest, statistic), getattr(alone, statistic))


def test_one_held_out_condition_has_no_say_in_the_error_of_another():
    data, options = screen().assign(age=lambda frame: np.sin(frame.index)), TOLD | {"ranks": True}
    before = ut.validate(data, ENV, covariates="age", **options).conditions
    changed, *mates = before.index[before["fold"] == 1]
    data.loc[data[ENV] == changed, NAMES] *= data[["age"]].to_numpy()[data[ENV] == changed] * 3
    after = ut.validate(data, ENV, covariates="age", **options).conditions
    pd.testing.assert_frame_equal(before.loc[mates], after.loc[mates])
    assert before.at[changed, "model"] != after.at[changed, "model"]


def test_the_form_of_the_data_and_the_workers_do_not_matter(check):
    with joblib.parallel_config("threading"):
        found = ut.validate(ut.Environments(screen()[::-1], ENV), n_jobs=2, **TOLD)
    pd.testing.assert_frame_equal(found.errors, check.errors, rtol=1e-3)


@pytest.mark.parametrize(
    ("controls", "options"),
    [(30, {"baseline": "control"}), (0, {}), (0, {"changes": True})],
    ids=["baseline", "median", "changes"],
)
def test_conditions_of_one_row(controls, options):
    data = screen(rows=1, controls=controls, shift=-20.0)
    found = ut.validate(data, ENV, known_interventions=KNOWN, **QUICK | {"folds": 4}, **options)
    assert np.isfinite(found.errors["error"]).all() and len(found.conditions) == len(KNOWN)
    assert np.isnan(found.noise_share) == (controls == 0)
    assert found.errors.at["model", "error"] < 0.3 or not controls
    assert "Held-out conditions" in found.summary()


def test_pooled_controls_are_never_held_out():
    data = screen(rows=30, controls=60)
    data.loc[:29, ENV] = "vehicle"
    found = ut.validate(data, ENV, **TOLD | {"baseline": ["vehicle", "control"]})
    assert list(found.conditions.index) == list(KNOWN)


def test_refusals():
    data = screen()
    groups = data.groupby(ENV)
    without_means = ut.Environments.from_covariances({e: x[NAMES].cov() for e, x in groups}, 150)
    for given, options, message in [
        (data, {"environment": ENV, "folds": 1}, "folds"),
        (data, {"environment": ENV, "known_interventions": {"ko_z": ["a"]}}, "ko_z"),
        (data[:450], {"environment": ENV}, "needs three"),
        (without_means, {}, "no means"),
        (ut.Environments(data, ENV, ranks=True), {}, "ranks=, which learnt from every condition"),
    ]:
        with pytest.raises(ut.InputError, match=message):
            ut.validate(given, **options)
    with pytest.raises(TypeError, match="fold"):
        ut.validate(data, ENV, fold=2)


def test_it_is_saved_drawn_and_reported(check, tmp_path):
    check.save(tmp_path / "check.utlvce")
    loaded = ut.load(tmp_path / "check.utlvce")
    pd.testing.assert_frame_equal(loaded.conditions, check.conditions)
    assert loaded.summary() == check.summary()
    ax = ut.plots.validation(check)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == list(check.errors.index)
    plt.close(ax.figure)


def test_the_command_agrees_with_python_and_keeps_names_as_text(check, tmp_path, capsys):
    odd = {name: f"{name}<b>" for name in KNOWN}
    screen().replace({ENV: odd}).to_csv(tmp_path / "data.csv", index=False)
    line = ["validate", str(tmp_path / "data.csv"), "--environment", ENV, "--baseline", "control"]
    line += [w for name, hit in KNOWN.items() for w in ("--known-intervention", odd[name], *hit)]
    line += [
        "--folds",
        "2",
        "--n-latents",
        "0",
        "--no-measurement-noise",
        "--no-feedback",
        "--json",
    ]
    assert main([*line, "--out", str(tmp_path / "answer")]) == 0
    printed = json.loads(capsys.readouterr().out)
    np.testing.assert_allclose(pd.DataFrame(printed["errors"]).T, check.errors, rtol=1e-4)
    page = (tmp_path / "answer" / "report.html").read_text(encoding="utf-8")
    assert "<h4>Held-out conditions</h4>" in page and "ko_a1&lt;b&gt;" in page
    assert main(["show", str(tmp_path / "answer")]) == 0
    assert "has earned its use" in capsys.readouterr().out


def test_the_most_variable_genes_are_chosen_in_the_baseline(tmp_path, capsys):
    anndata = pytest.importorskip("anndata")
    data = screen(rows=30, controls=60).rename(index=str)
    data["quiet"] = 0.01 * np.sin(np.arange(len(data))) + 100 * (data[ENV] == "ko_a1")
    obs, var = data[[ENV]].astype(object), pd.DataFrame(index=pd.Index([*NAMES, "quiet"], object))
    obs.index = obs.index.astype(object)
    anndata.AnnData(data[var.index].to_numpy(), obs, var).write_h5ad(tmp_path / "cells.h5ad")
    line = ["validate", str(tmp_path / "cells.h5ad"), "--environment", ENV, "--most-variable", "3"]
    assert main(line) == 2 and "--baseline" in capsys.readouterr().err
    assert main([*line, "--baseline", "control", "--folds", "2", "--n-latents", "0", "--json"]) == 0
    control = data.loc[data[ENV] == "control", NAMES]
    assert set(json.loads(capsys.readouterr().out)["variables"]) == {
        *control.var().nlargest(3).index
    }
