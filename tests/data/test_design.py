"""Covariates, time order and ranks, against answers worked out another way."""

import anndata
import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import utlvce_pm as ut
from utlvce_pm._data import limits
from utlvce_pm._data.environments import as_new_condition
from utlvce_pm._data.subsample import subsample

NAMES = ["a", "b", "c"]
ADJUSTED = {"covariates": ["donor", "age"]}


def chain(noise, shifts):
    """a -> b -> c with weights 0.8, in the conditions `shifts` names."""
    own = noise + np.repeat(list(shifts.values()), len(noise) // len(shifts), axis=0)
    values = own @ np.linalg.inv(np.eye(3) - 0.8 * np.eye(3, k=1))
    labels = np.repeat(list(shifts), len(noise) // len(shifts))
    return pd.DataFrame(values, columns=NAMES).assign(env=labels)


SHIFTS = {"control": (0, 0, 0), "up_a": (2, 0, 0), "up_b": (0, 2, 0)}


def plain(n=500, seed=0):
    return chain(np.random.default_rng(seed).normal(size=(3 * n, 3)), SHIFTS)


def donors(n=300):
    rng = np.random.default_rng(0)
    donor = np.concatenate(
        [rng.choice(4, n, p=np.roll([0.55, 0.15, 0.15, 0.15], e)) for e in range(3)]
    )
    age = rng.normal(np.repeat([40, 50, 60], n), 10).round(2)
    noise = rng.normal(size=(3 * n, 3)) + rng.normal(0, 2, (4, 3))[donor] + age[:, None] / 10
    return chain(noise, SHIFTS).assign(donor=[f"d{k}" for k in donor], age=age)


def series(memories, n, shifts=SHIFTS, seed=0):
    rng, total = np.random.default_rng(seed), n * len(shifts)
    noise = [lfilter([(1 - m**2) ** 0.5], [1, -m], rng.normal(size=total + 500)) for m in memories]
    return np.transpose(noise)[500:]


def same(first, second):
    np.testing.assert_allclose(first.means, second.means, atol=1e-8)
    np.testing.assert_allclose(first.covariances, second.covariances, atol=1e-8)


def hits(result):
    return set(zip(result.interventions.environment, result.interventions.variable, strict=True))


def test_covariates_give_an_analysis_of_covariance():
    table = donors()
    data = ut.Environments(table, "env", **ADJUSTED)
    others = pd.get_dummies(table[["age", "donor"]], drop_first=True).astype(float)
    design = np.hstack([pd.get_dummies(table.env).astype(float), others - others.mean()])
    slopes = np.linalg.lstsq(design, table[NAMES])[0]
    residuals = table[NAMES].to_numpy() - design @ slopes
    np.testing.assert_allclose(data.means, slopes[:3])
    unbiased = residuals.T @ residuals / (900 - 7)
    np.testing.assert_allclose(data.covariances.sum(axis=0) * 300 / 897, unbiased)
    assert data.covariates == {"donor": "categorical", "age": "numeric"}


@pytest.mark.parametrize("form", ["csv", "commas", "parquet", "xlsx", "anndata", "dask", "sheet"])
def test_every_source_gives_covariates_and_times(form, tmp_path):
    table = donors(60).assign(when=pd.date_range("2024-01-01", periods=180, freq="h"))
    options = ADJUSTED | {"serial": "when"}
    expected = ut.Environments(table.drop(columns="when"), "env", serial=True, **ADJUSTED)
    table, path = table.sample(frac=1, random_state=0), tmp_path / f"rows.{form}"
    table = table.sort_values("env", kind="stable").rename(index="s{}".format)
    if form == "anndata":
        adata = anndata.AnnData(table[NAMES], obs=table.drop(columns=NAMES))
        data = ut.Environments(adata, "env", **options)
    elif form == "dask":
        data = ut.Environments(dask.dataframe.from_pandas(table, 3, sort=False), "env", **options)
    elif form == "sheet":
        table[NAMES].T.to_csv(path)
        table.drop(columns=NAMES).to_csv(tmp_path / "sheet.csv", float_format="%.2f")
        data = ut.read(path, "env", samples=tmp_path / "sheet.csv", **options)
    else:
        write = {"parquet": table.to_parquet, "xlsx": table.to_excel}.get(form, table.to_csv)
        write(path, index=False, **({"sep": ";", "decimal": ","} if form == "commas" else {}))
        data = ut.read(path, "env", **options)
    same(data, expected)


def test_batch_numbers_are_categories_and_gaps_are_allowed_for():
    table = donors()
    numbered = table.assign(batch=table.donor.str[1].astype(int)).drop(columns="donor")
    whole = ut.Environments(table, "env", **ADJUSTED)
    same(ut.Environments(numbered, "env", covariates=["batch", "age"]), whole)
    table.loc[::7, "b"] = np.nan
    gappy = ut.Environments(table, "env", missing="model", **ADJUSTED)
    np.testing.assert_allclose(gappy.means, whole.means, atol=0.1)


def test_a_covariate_that_is_the_condition_is_named_and_removes_nothing():
    table = plain()
    with pytest.warns(ut.DataWarning, match="'plate' cannot be told from the condition"):
        data = ut.Environments(table.assign(plate=table.env + "!"), "env", covariates="plate")
    same(data, ut.Environments(table, "env"))
    nearly = (table.env == "up_a") + np.random.default_rng(0).normal(0, 0.02, len(table))
    with pytest.warns(ut.DataWarning, match="'dose' can hardly be told"):
        ut.Environments(table.assign(dose=nearly), "env", covariates="dose")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"covariates": ["donr"]}, "Did you mean 'donor'"),
        ({}, {"covariates": ["env"]}, "would remove the interventions"),
        ({}, {"covariates": pd.Series([1.0])}, "names of columns"),
        ({"age": lambda t: t.age.mask(t.index == 3)}, ADJUSTED, "'age' has missing.*drop_missing"),
        ({"donor": lambda t: t.index.astype(str)}, ADJUSTED, "'donor' is read as categories"),
        ({}, {"covariates": "age", "serial": "donor"}, "holds 'd.'. Give numbers, or dates"),
        ({"age": 1}, {"covariates": "donor", "serial": "age"}, "repeats a time"),
        ({}, {"ranks": True, "changes": True}, "keeps no zero"),
    ],
)
def test_bad_designs_are_refused_by_name(change, options, message):
    with pytest.raises(ut.InputError, match=message):
        ut.Environments(donors(30).assign(**change), "env", **options)


def test_the_limit_on_rows_is_stated(monkeypatch):
    monkeypatch.setattr(limits, "MOST_DESIGN_CELLS", 900)
    with pytest.raises(ut.InputError, match="300 rows of these 3 columns"):
        ut.Environments(plain(), "env", ranks=True)


def test_each_variables_mean_is_as_sure_as_its_own_memory_allows():
    count, n = 150, 300
    values = series([0.0, 0.6, 0.95], n, range(count))
    values[:, 1] = 0.3 * series([0.97], n, range(count), seed=1)[:, 0] + values[:, 0][::-1]
    data = ut.Environments(np.split(values, count), serial=True)
    claimed = (data._variances / (data._observed * n)).mean(axis=0)
    np.testing.assert_allclose(claimed, data.means.var(axis=0), rtol=0.3)
    np.testing.assert_allclose(data.means, values.reshape(count, n, 3).mean(axis=1), atol=1e-3)


def test_the_errors_of_weights_allow_for_memory():
    count, n = 200, 200
    x, noise = series([0.9, 0.9], n, range(count)).T
    data = ut.Environments(np.split(np.c_[x, 0.8 * x + noise], count), serial=True)
    slopes = data.covariances[:, 0, 1] / data.covariances[:, 0, 0]
    assert slopes.mean() == pytest.approx(0.8, abs=0.02)
    assert slopes.std() == pytest.approx(n**-0.5, rel=0.15)  # unfiltered, three times that


def test_repeated_readings_count_once_and_a_coarse_scale_loses_nothing():
    rng, n = np.random.default_rng(0), 4000
    is_new = rng.random((n, 1)) < 0.1
    last = np.maximum.accumulate(np.where(is_new[:, 0], np.arange(n), 0))
    held = ut.Environments(rng.normal(size=(n, 3))[last], serial=True)
    assert n * held._observed.mean() ** 2 == pytest.approx(is_new.sum(), rel=0.3)
    assert held._kurtosis.max() < 6  # the filtered rows have over 30
    coarse = ut.Environments(rng.integers(2, size=(n, 3)), serial=True)
    np.testing.assert_allclose(coarse._observed, 1, atol=0.05)


def test_independent_rows_lose_nothing_to_serial():
    table = plain()
    data, usual = ut.Environments(table, "env", serial=True), ut.Environments(table, "env")
    np.testing.assert_allclose(data.covariances, usual.covariances, rtol=0.05)
    np.testing.assert_allclose(data._observed, 1, atol=0.05)


def test_series_are_split_into_stretches():
    data = ut.Environments(chain(series([0.9] * 3, 100), SHIFTS), "env", serial=True)
    part = data.split((0.5, 0.5))[0]
    taken = np.isin(data._rows[0][:, 0], part._rows[0][:, 0])
    assert (taken != np.roll(taken, 1)).sum() == 2
    runs = [np.roll(data._rows[0], k, axis=0)[:50].mean(axis=0) for k in range(100)]
    assert np.isclose(runs, subsample(data, 0.5, 0, np.arange(3)).means[0]).all(axis=1).any()


def test_a_series_keeps_an_episode_and_loses_a_glitch():
    table = chain(series([0.5] * 3, 300), SHIFTS)
    table.loc[[20, 400, 401, 402], "c"] += 100
    with pytest.warns(ut.DataWarning, match="gross outliers"):
        assert ut.Environments(table, "env", serial=True).outliers.row.tolist() == [20]


def test_ranks_undo_monotone_distortions():
    table = plain(2000)
    warped = table.assign(a=np.exp(table.a), b=np.tanh(table.b / 3), c=np.sinh(table.c))
    data, truth = ut.Environments(warped, "env", ranks=True), ut.Environments(table, "env")
    unit = np.sqrt(truth._variances.mean(axis=0))
    shifts = (truth.means - truth.means[0]) / unit
    np.testing.assert_allclose(data.means - data.means[0], shifts, atol=0.05)
    np.testing.assert_allclose(
        data.covariances, truth.covariances / np.outer(unit, unit), atol=0.07
    )
    assert "normal scores" in dict(data._input_facts())["Ranks"]


def test_levels_give_the_correlations_of_what_lies_behind_them():
    table = plain(2000)
    coarse = table.assign(a=table.a > 0.7, b=np.digitize(table.b, [-1, 0.5, 2]))
    data = ut.Environments(coarse, "env", ranks=True)
    spread = np.sqrt(data._variances[0])
    truth = table[table.env == "control"][NAMES].corr()
    np.testing.assert_allclose(data.covariances[0] / np.outer(spread, spread), truth, atol=0.04)
    assert data.means[1, 0] - data.means[0, 0] == pytest.approx(2, abs=0.2)
    np.testing.assert_allclose(data._variances[:, 0], 1, atol=0.1)
    assert data._observed[0, 0] < data._observed[0, 1] < data._observed[0, 2] == 1


@pytest.mark.parametrize(
    ("table", "cure", "text"),
    [
        (
            lambda: plain().assign(batch=lambda t: t.index**2 % 7),
            {"covariates": "batch"},
            "covariates=",
        ),
        (lambda: chain(series([0.9] * 3, 500), SHIFTS), {"serial": True}, "serial=True"),
        (lambda: plain().assign(a=lambda t: np.sinh(2 * t.a)), {"ranks": True}, "ranks=True"),
        (lambda: plain().assign(a=lambda t: t.a > 1), {"ranks": True}, "ranks=True"),
    ],
)
def test_a_warning_names_the_option_that_cures_it(table, cure, text):
    warned = ut.Environments(table(), "env", outliers="keep")._warnings
    assert any(text in str(warning) for warning in warned)
    assert ut.Environments(table(), "env", **cure)._warnings == ()


def test_a_saved_result_prepares_new_rows_alike(tmp_path):
    table = donors(400).assign(c=lambda t: np.exp(t.c / 5))
    options = ADJUSTED | {"serial": True, "ranks": True}
    found = ut.discover(table, "env", baseline="control", n_latents=0, **options)
    assert set(found.dag.edges) == {("a", "b"), ("b", "c")}
    assert hits(found) == {("up_a", "a"), ("up_b", "b")}
    found.save(tmp_path / "answer.utlvce")
    result = ut.load(tmp_path / "answer.utlvce")
    same(ut.refit(result, table, "env").fit.data, found.fit.data)

    rows = {name: part.drop(columns="env") for name, part in table.groupby("env")}
    np.testing.assert_allclose(
        as_new_condition(rows["up_b"], result.fit.data).means[0], found.fit.data.means[2]
    )
    assert result.explain(rows["up_b"]).variable.tolist() == ["b"]
    assert result.explain(rows["control"].query("donor == 'd2'")).empty
    with pytest.warns(ut.DataWarning, match="'donor' has 'd9'"):
        result.explain(rows["control"].assign(donor="d9"))
    with pytest.raises(ut.InputError, match="new rows need those columns"):
        result.explain(rows["control"][NAMES])
    with pytest.raises(ut.InputError, match="as a raw table"):
        result.explain(ut.Environments(rows["control"][NAMES]))
