import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut
from utlvce_pm._data import limits
from utlvce_pm._data.environments import as_environments, as_held_out, as_new_condition

pytestmark = pytest.mark.filterwarnings("error")


def table(seed=0, n=3000):
    rng = np.random.default_rng(seed)
    env = np.repeat([0, 1, 2], n // 3)
    columns = {
        "intensity": np.exp(rng.normal(env, 1)),
        "mild": np.exp(rng.normal(0, 0.2, n)),
        "counts": rng.poisson(np.exp(rng.normal(1, 1, n))),
        "gaussian": rng.normal(10, 1.5, n),
        "uniform": rng.uniform(0, 5, n),
        "shifted": rng.normal(10 + 100 * (env == 2), 1),  # skewed only when pooled
        "signed": rng.normal(size=n),
        "floored": np.maximum(rng.normal(0.5, 1, n), 0),
    }
    return pd.DataFrame(columns).assign(env=env)


EXPECTED = {"intensity": "log(x)", "mild": "log(x)", "counts": "log(x + 1)"}


@pytest.mark.parametrize("seed", range(5))
def test_auto_logs_the_skewed_columns_alone(seed):
    frame = table(seed)
    data = ut.Environments(frame, "env", log="auto")
    assert data.transforms == EXPECTED
    assert data._warnings == ()
    by_hand = frame.assign(
        intensity=np.log(frame.intensity), mild=np.log(frame.mild), counts=np.log1p(frame.counts)
    )
    np.testing.assert_allclose(data.means, by_hand.groupby("env").mean())
    assert "log(x + 1) of 'counts'" in dict(data._input_facts())["Transformed"]


def test_a_wild_value_decides_nothing():
    frame = table()
    frame.loc[5, "gaussian"] = 1e6
    with pytest.warns(ut.DataWarning, match="Set aside 1 row"):
        assert ut.Environments(frame, "env", log="auto").transforms == EXPECTED


def test_a_zero_late_in_a_stream_gets_an_offset(tmp_path, monkeypatch):
    frame = table()
    frame.loc[2997, "intensity"] = 0
    frame.to_csv(tmp_path / "long.csv", index=False)
    monkeypatch.setattr(limits, "MOST_KEPT_CELLS", 8000)
    data = ut.read(tmp_path / "long.csv", "env", log="auto")
    offset = dict(data._provenance["logged"])["intensity"]
    assert 0 < offset < frame.intensity.quantile(0.05)
    np.testing.assert_allclose(
        data.means[:, 0], np.log(frame.intensity + offset).groupby(frame.env).mean()
    )


def test_arcsinh():
    data = ut.Environments(table(), "env", columns=["signed", "mild"], arcsinh=5)
    assert data.transforms == dict.fromkeys(["signed", "mild"], "arcsinh(x / 5)")
    assert data.means[0, 0] == pytest.approx(np.arcsinh(table().signed[:1000] / 5).mean())


def test_new_rows_are_treated_as_the_fitted_ones():
    columns = ["signed", "counts", "intensity"]
    like = as_environments(table(), "env", columns=columns, log="auto", drop_missing=True)
    new = table(1, 30).assign(note="spare")
    new.loc[0, "signed"] = np.nan
    expected = new[1:].assign(counts=np.log1p(new.counts), intensity=np.log(new.intensity))
    with pytest.warns(ut.DataWarning, match="Dropped 1"):
        held = as_held_out(new, "env", like)
    np.testing.assert_allclose(held.means, expected.groupby("env")[columns].mean())
    one = as_new_condition(new[-1:], like)
    assert (one.variables, one.sizes.tolist()) == (like.variables, [1])
    np.testing.assert_allclose(one.means, expected[columns][-1:])
    with pytest.raises(ut.InputError, match="not transformed as"):
        as_held_out(ut.Environments(table(), "env", columns=columns, arcsinh=1), None, like)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log": "yes"}, "True or False, or 'auto'"),
        ({"log": True}, "log='auto'"),
        ({"log": "auto", "arcsinh": 5}, "one transform"),
        ({"arcsinh": -1}, "cofactor"),
        ({"missing": "impute"}, "'refuse', 'drop' or 'model'"),
        ({"missing": "model", "drop_missing": True}, "only one"),
        ({"missing_values": [None]}, "takes numbers"),
        ({"missing_values": {"nope": 0}}, "Unknown name 'nope'"),
        ({"outliers": False}, "'drop' or 'keep'"),
        ({"layer": "counts"}, "Only an AnnData"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ut.InputError, match=message):
        as_environments(table(), "env", **options)


def test_options_are_never_ignored():
    data = ut.Environments(table(), "env")
    for given in (table(), data):
        with pytest.raises(TypeError, match="'colums'. Did you mean 'columns'"):
            as_environments(given, "env", colums=["mild"])
    with pytest.raises(ut.InputError, match="first read"):
        as_environments(data, log="auto")
