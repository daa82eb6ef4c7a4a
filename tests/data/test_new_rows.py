"""Further rows are read as the fitted ones were, and control groups are pooled."""

import json

import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut
from utlvce_pm._data.environments import as_held_out
from utlvce_pm._data.new_rows import as_new_rows
from utlvce_pm._data.pooling import with_one_baseline
from utlvce_pm._data.read import read_new_conditions

pytestmark = pytest.mark.filterwarnings("error", "ignore:Dropped", "ignore:.*has one row")
NAMES = list("abc")


def logs(seed=0):
    values = np.random.default_rng(seed).normal(size=(300, 3)) * np.repeat([1, 1, 2], 100)[:, None]
    values[:, 1] += 0.8 * values[:, 0]
    return pd.DataFrame(values, columns=NAMES).assign(env=np.repeat(["dmso", "pbs", "drug"], 100))


def raw(seed=0):
    return logs(seed).assign(**np.exp(logs(seed)[NAMES]))


def assert_same(data, expected):
    assert (data.variables, data.names) == (expected.variables, expected.names)
    np.testing.assert_allclose(data.means, expected.means, atol=1e-12)
    np.testing.assert_allclose(data.covariances, expected.covariances, atol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"log": True},
        {"log": "auto"},
        {"arcsinh": 0.01},
        {"log": True, "columns": ["c", "a"]},
        {"log": True, "missing_values": [-9, "ND"], "drop_missing": True},
        {"outliers": "keep", "changes": True},
    ],
)
def test_the_record_is_applied(options):
    table = raw(1)
    if "missing_values" in options:
        table = table.astype({"a": object})
        table.loc[3, "a"], table.loc[5, "b"] = "ND", -9
    like = ut.Environments(raw(), "env", **options)
    like = like._with(_provenance=json.loads(json.dumps(like._provenance)))
    expected = ut.Environments(table, "env", **options)
    for given in ({}, options):
        new = as_new_rows(table, "env", like, given)
        assert_same(new, expected)
        assert new._provenance == expected._provenance


def test_rows_that_were_transformed_beforehand_stay_as_they_are():
    like, expected = ut.Environments(raw(), "env", log=True), ut.Environments(logs(1), "env")
    for rows, environment in ((logs(1), "env"), (expected, None)):
        assert_same(as_new_rows(rows, environment, like, {}), expected)
    with pytest.warns(ut.DataWarning, match="not read as the fitted data.*log="):
        as_new_rows(ut.Environments(raw(1), "env", outliers="keep"), None, like, {})


def test_further_variables_stay_untransformed():
    like = ut.Environments(raw(), "env", log=True, columns=NAMES)
    new = as_new_rows(raw(1).assign(d=logs(2).a), "env", like, {}, [("d", "a")])
    assert_same(new, ut.Environments(logs(1).assign(d=logs(2).a), "env"))


def test_the_layer_is_the_fits(tmp_path):
    table = logs().rename(index=str)
    adata = pytest.importorskip("anndata").AnnData(
        np.exp(table[NAMES]), table[["env"]], layers={"lognorm": table[NAMES].to_numpy()}
    )
    like = ut.Environments(adata, "env", layer="lognorm")
    table.to_csv(tmp_path / "new.csv", index=False)
    assert_same(as_new_rows(adata, "env", like, {}), like)
    assert_same(as_new_rows(table, "env", like, {}), like)
    assert_same(read_new_conditions([tmp_path / "new.csv"], "env", like), like)


def test_the_fits_format_settles_only_what_is_unclear(tmp_path):
    logs().to_csv(tmp_path / "old.csv", index=False, sep=":")
    logs().to_csv(tmp_path / "new.csv", index=False)
    like = ut.read(tmp_path / "old.csv", "env", delimiter=":")
    for path in tmp_path.iterdir():
        assert_same(read_new_conditions([path], "env", like), like)


@pytest.mark.parametrize("rows", [100, 2, 1])
def test_control_groups_are_pooled(rows):
    table = pd.concat([logs()[100 - rows : 100 + rows], logs()[200:]])
    expected = ut.Environments(table.replace({"dmso": "pbs"}), "env")
    data, name = with_one_baseline(ut.Environments(table, "env"), ["pbs", "dmso"])
    assert name == "pbs"
    assert len(data._root(0)) == len(expected._root(0))
    np.testing.assert_array_equal(data._rows[0], expected._rows[0])
    for same in (data, as_held_out(table, "env", data), as_new_rows(table, "env", data, {})):
        assert_same(same, expected)
        assert same.sizes.tolist() == [2 * rows, 100]


def test_a_tuple_of_several_labels_is_one_name():
    data = ut.Environments(logs().assign(dose=0), ["env", "dose"])
    assert with_one_baseline(data, ("dmso", 0)) == (data, ("dmso", 0))
    assert len(with_one_baseline(data, [("dmso", 0), ("pbs", 0)])[0]) == 2
    for baseline, message in [([], "empty"), ([("dmso", 0), "water"], "'water'")]:
        with pytest.raises(ut.InputError, match=message):
            with_one_baseline(data, baseline)


@pytest.mark.filterwarnings("ignore")
def test_a_saved_result_is_refitted_on_its_own_scale(tmp_path):
    result = ut.discover(raw(), "env", log=True, baseline=["dmso", "pbs"], n_latents=0)
    assert (result.settings["baseline"], result.fit.data.sizes.tolist()) == ("dmso", [200, 100])
    result.save(tmp_path / "answer.utlvce")
    again = ut.refit(ut.load(tmp_path / "answer.utlvce"), raw(), "env")
    assert result.fit.weights.to_numpy().any()
    np.testing.assert_allclose(again.fit.weights, result.fit.weights, atol=0.01)
