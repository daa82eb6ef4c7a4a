import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut
from utlvce_pm._data import limits
from utlvce_pm._data.environments import as_new_condition

pytestmark = pytest.mark.filterwarnings("error")


def chain(n=1500, p=5, seed=0):
    rng = np.random.default_rng(seed)
    tables = {}
    for name, shift, noise in [("ctrl", 0, 1), ("shifted", 2, 1), ("noisy", 0, 2)]:
        x = rng.normal(size=(n, p))
        x[:, 1] = noise * x[:, 1] + shift
        for j in range(1, p):
            x[:, j] += 0.7 * x[:, j - 1]
        tables[name] = pd.DataFrame(x * 10.0 ** (np.arange(p) % 5 - 2)).add_prefix("x")
    return tables


def punched(tables, share):
    rng = np.random.default_rng(1)
    return {name: rows.mask(rng.random(rows.shape) < share) for name, rows in tables.items()}


def error(data, whole):
    """The largest difference of a mean or a covariance, in standard deviations."""
    spread = np.sqrt(whole._variances)
    covariances = (data.covariances - whole.covariances) / spread[:, None] / spread[:, :, None]
    return max(np.abs(covariances).max(), np.abs((data.means - whole.means) / spread).max())


def test_em_finds_the_closed_form_of_a_monotone_pattern():
    rows = chain(20_000, 2)["ctrl"]
    rows.loc[rows.x0 > rows.x0.median(), "x1"] = np.nan  # dropping these rows would bias both
    known = rows.dropna()
    slope, intercept = np.polyfit(known.x0, known.x1, 1)
    data = ut.Environments(rows, missing="model")
    variance = np.var(known.x1 - slope * known.x0) + slope**2 * np.var(rows.x0)
    assert data.means[0, 1] == pytest.approx(intercept + slope * rows.x0.mean(), abs=2e-4)
    assert data.covariances[0, 1].tolist() == pytest.approx(
        [slope * np.var(rows.x0), variance], rel=0.005
    )
    assert (data.sizes.tolist(), data._observed.tolist()) == ([20_000], [[1, 0.5]])


@pytest.mark.parametrize("streamed", [False, True])
def test_no_row_need_be_complete(streamed, monkeypatch):
    tables = chain(p=25)
    gappy = punched(tables, 0.3)
    assert sum(len(rows.dropna()) for rows in gappy.values()) < 3
    if streamed:
        monkeypatch.setattr(limits, "MOST_KEPT_CELLS", 20_000)
    data = ut.Environments(gappy, missing="model")
    assert error(data, ut.Environments(tables)) < 0.13
    assert data._warnings == ()
    assert data._observed.mean() == pytest.approx(0.7, abs=0.01)
    with pytest.raises(ut.InputError, match="missing='model'"):
        ut.Environments(gappy, missing="drop")


def test_few_rows_borrow_from_the_rest():
    tables = chain(p=20)
    tables["noisy"] = tables["noisy"][:10]
    gappy = tables | {"noisy": punched(tables, 0.15)["noisy"]}
    data, whole = ut.Environments(gappy, missing="model"), ut.Environments(tables)
    np.testing.assert_allclose(data.covariances[:2], whole.covariances[:2])
    by_means = gappy | {"noisy": gappy["noisy"].fillna(gappy["noisy"].mean())}

    def distance(made):
        spread = np.sqrt(whole._variances[0])
        return np.linalg.norm(
            (made.covariances[2] - whole.covariances[2]) / spread / spread[:, None]
        )

    assert distance(data) < distance(ut.Environments(by_means))


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("lacking", ["ctrl", "shifted"])
def test_a_variable_that_one_condition_did_not_measure(lacking, streamed, tmp_path, monkeypatch):
    tables = chain()
    for name, rows in tables.items():
        rows.drop(columns=["x3"] * (name == lacking)).to_csv(tmp_path / f"{name}.csv", index=False)
    paths = [tmp_path / f"{name}.csv" for name in tables]
    with pytest.raises(ut.InputError, match="'x3'.*missing='model'"):
        ut.read(paths)
    if streamed:
        monkeypatch.setattr(limits, "MOST_KEPT_CELLS", 3000)
    data = ut.read(paths, missing="model", columns=list(tables["ctrl"]))
    assert error(data, ut.Environments(tables)) < 0.15
    assert np.argwhere(data._observed == 0).tolist() == [[list(tables).index(lacking), 3]]
    assert not data._constant.any()
    assert f"{lacking!r} did not measure 'x3'" in dict(data._input_facts())["Missing"]
    assert set(ut.read(paths, missing="model").variables) == set(data.variables)
    with pytest.raises(ut.InputError, match="Unknown name 'x9'"):
        ut.read(paths, missing="model", columns=["x0", "x9"])


@pytest.mark.parametrize("missing", ["refuse", "drop"])
def test_an_unmeasured_variable_is_named(missing):
    tables = chain(50)
    tables["noisy"]["x2"] = np.nan
    with pytest.raises(ut.InputError, match="'noisy'.*has 'x2': pass missing='model'"):
        ut.Environments(tables, missing=missing)


def test_what_cannot_be_modelled_is_said():
    tables = chain(200)
    with pytest.raises(ut.InputError, match="'x0'.*too large"):
        ut.Environments(punched(tables, 0.1)["ctrl"] * 1e300, missing="model")
    with pytest.warns(ut.DataWarning, match=r"Set aside 1 column.*'x2' \(empty\)"):
        ut.Environments([rows.assign(x2=np.nan) for rows in tables.values()], missing="model")
    with pytest.raises(ut.InputError, match="'x2', 'X2' differ only"):
        ut.Environments(
            [tables["ctrl"], tables["noisy"].rename(columns={"x2": "X2"})], missing="model"
        )
    with pytest.warns(ut.DataWarning, match="No row has both 'x2' and 'y'"):
        ut.Environments(
            [tables["ctrl"], tables["noisy"].rename(columns={"x2": "y"})], missing="model"
        )


def test_new_rows_borrow_from_the_fitted_data():
    tables = chain()
    like = ut.Environments(tables, missing="model")
    new = as_new_condition(tables["shifted"].drop(columns="x3").assign(env="new"), like)
    assert new._observed.tolist() == [[1, 1, 1, 0, 1]]
    assert new.means[0, 3] == pytest.approx(like.means[1, 3], rel=0.1)


@pytest.mark.parametrize("codes", [[-999], [9999], [-99.9], [12345], [-999, -998]])
@pytest.mark.parametrize("share", [0.02, 0.4])
def test_a_missing_code_is_named_and_can_be_declared(codes, share):
    tables, rng = chain(300), np.random.default_rng(0)
    gappy = {k: rows.assign(x2=rows.x2.mask(rng.random(300) < share)) for k, rows in tables.items()}
    coded = {k: rows.fillna({"x2": pd.Series(rng.choice(codes, 300))}) for k, rows in gappy.items()}
    (warning,) = map(str, ut.Environments(coded, outliers="keep")._warnings)
    assert "Column 'x2' holds" in warning
    assert f"missing_values={codes}" in warning
    expected = ut.Environments(gappy, missing="model")
    for declared in (codes, {"x2": codes}):
        data = ut.Environments(coded, missing_values=declared, missing="model")
        assert (data._warnings, error(data, expected)) == ((), 0)


def test_a_negative_code_among_amounts():
    tables = {name: np.exp(rows[["x2", "x1"]]) for name, rows in chain(300).items()}
    tables["ctrl"].loc[:20, "x2"] = -1
    assert "'x2' holds -1 in 21 cells" in str(ut.Environments(tables)._warnings[0])


def test_piles_that_are_readings():
    tables = chain(300)
    tables["noisy"]["x2"] = 40.0  # held there by an intervention
    for rows in tables.values():
        rows["x3"] = rows.x3.clip(-10, 9)
        rows["x4"] = (rows.x4 / 100).round().clip(-1, 9)
    assert ut.Environments(tables)._warnings == ()
