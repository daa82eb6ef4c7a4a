"""Tables from running systems: flat, repeated and broken columns."""

import ast
import re

import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut
from utlvce_pm._data import limits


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
    result = ut.discover(table, "env", time_limit=30, **options)
    assert hits(result) == {("fault_a", "a"), ("fault_b", "b")}
    listed = {
        e: result.explain(x.drop(columns="env")).variable.tolist() for e, x in table.groupby("env")
    }
    assert listed == {"control": [], "fault_a": ["a"], "fault_b": ["b"], "placebo": []}
    assert hits(ut.refit(result, table[table.env != "fault_a"], "env")) == {("fault_b", "b")}


def test_a_step_from_one_flat_value_to_another_is_a_cause_too():
    table = services().assign(u=lambda t: np.where(t.env == "placebo", 0.0, 100.0))
    with pytest.warns(ut.DataWarning, match="'u' is constant within each environment"):
        result = ut.discover(table, "env", baseline="control", time_limit=30)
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
        result = ut.discover(table, "env", baseline="control", time_limit=30)
    assert hits(ut.refit(result, table, "env")) == hits(result)
    calm = table[table.env == "placebo"].drop(columns="env")
    assert result.explain(calm).empty
    assert result.explain(calm.drop(columns=["up", "on"])).empty
    with pytest.warns(ut.DataWarning, match="Column 'up' was constant in the fitted data"):
        result.explain(calm.drop(columns="on").assign(up=0.0))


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
