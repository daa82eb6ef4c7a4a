import pickle
import subprocess
import sys
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import utlvce_pm as ut
from utlvce_pm._data import limits, tally
from utlvce_pm._data.environments import as_environments, as_held_out

pytestmark = pytest.mark.filterwarnings("error")


def samples(seed=0, sizes=(60, 90, 40), p=4):
    rng = np.random.default_rng(seed)
    mixing = np.eye(p) + np.triu(rng.normal(size=(p, p)), 1)
    return [rng.normal(size=(n, p)) * rng.uniform(1, 4, p) @ mixing for n in sizes]


def long(parts=None):
    frames = [pd.DataFrame(x, columns=list("abcd")) for x in parts or samples()]
    labelled = [frame.assign(env=name) for frame, name in zip(frames, "zxy", strict=False)]
    return pd.concat(labelled, ignore_index=True)


def assert_matches(data, parts, rtol=1e-10):
    assert data.sizes.tolist() == [len(x) for x in parts]
    np.testing.assert_allclose(data.means, [x.mean(axis=0) for x in parts], rtol=rtol)
    np.testing.assert_allclose(data.covariances, [np.cov(x.T, bias=True) for x in parts], rtol=rtol)


def test_every_form_gives_the_same_statistics():
    parts, table = samples(), long()
    by_name = {name: group.drop(columns="env") for name, group in table.groupby("env", sort=False)}
    by_name["x"] = by_name["x"][list("dbca")]
    unused = table.astype({"env": pd.CategoricalDtype(list("qxyz"))})
    for data, column in [
        (by_name, None),
        (table, "env"),
        (table.set_index("env"), "env"),
        ([table[:100], table[100:]], "env"),
        (unused, "env"),
        (table.convert_dtypes(), "env"),
        (table.assign(a=table.a.map(Decimal)), "env"),
    ]:
        made = ut.Environments(data, column)
        assert (made.variables, made.names) == (tuple("abcd"), tuple("zxy"))
        assert_matches(made, parts)
    made = ut.Environments(parts)
    assert (made.variables, made.names, len(made)) == ((0, 1, 2, 3), (0, 1, 2), 3)
    assert_matches(made, parts)
    assert as_environments(made) is made


def test_integers_logs_and_chosen_columns():
    parts = [np.abs(x * 100).astype(int) + 1 for x in samples()]
    assert_matches(ut.Environments(long(parts).convert_dtypes(), "env"), parts)
    made = ut.Environments(long(parts).assign(note="hi"), "env", columns=["c", "a"], log=True)
    assert made.variables == ("c", "a")
    assert_matches(made, [np.log(x[:, [2, 0]]) for x in parts])


@pytest.mark.parametrize("folded", [False, True])
def test_offset_and_tiny_scale_cost_no_accuracy(folded, monkeypatch):
    if folded:
        monkeypatch.setattr(tally, "_BLOCK_CELLS", 1)
    parts, scale = samples(), np.array([1, 1e-8, 1, 1])
    made = ut.Environments([x * scale + [1e9, 0, 0, 0] for x in parts])
    expected = [np.cov(x.T, bias=True) for x in parts]
    np.testing.assert_allclose(made.covariances / np.outer(scale, scale), expected, atol=1e-5)


def test_unequal_environments_and_fewer_rows_than_variables():
    parts = samples(sizes=(5000, 2, 3))
    assert_matches(ut.Environments(parts), parts)


def test_roots_are_thin_and_accurate_in_any_unit():
    parts = [x * 10.0 ** np.arange(-40, 41, 10) for x in samples(sizes=(200, 2, 5, 9, 10), p=9)]
    parts[0][:, 3] = parts[2][:, 0] = 0.1
    made = ut.Environments(parts)
    assert np.argwhere(made._constant).tolist() == [[0, 3], [2, 0]]
    assert "covariances" not in vars(made)
    again = ut.Environments.from_covariances(made.covariances, made.sizes)
    assert again._provenance == {"means": False}
    unit = parts[4].std(axis=0)
    for data in (made, again):
        assert [len(data._root(e)) for e in range(5)] == [8, 1, 4, 8, 9]
        for e, x in enumerate(parts):
            root, varies = data._root(e) / unit, ~made._constant[e]
            np.testing.assert_allclose(
                root.T @ root, np.cov((x / unit * varies).T, bias=True), atol=1e-10
            )


def test_a_screen_never_holds_its_covariances():
    rng = np.random.default_rng(0)
    tables = [rng.normal(size=(n, 600)) for n in [700] + [10] * 700]
    tracemalloc.start()
    made = ut.Environments(iter(tables))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert made._root(1).shape == (9, 600)
    assert peak < 8 * 700 * 600**2 / 10
    with pytest.raises(ut.InputError, match="would take 2 GB"):
        _ = made.covariances


def test_immutable_also_after_pickling_and_detached_from_the_input():
    parts = samples()
    made = ut.Environments(parts)
    before = made.split((0.5, 0.5))[0].means
    parts[0][:] = 0
    for data in (made, pickle.loads(pickle.dumps(made))):
        assert (data.split((0.5, 0.5))[0].means == before).all()
        with pytest.raises(AttributeError):
            data.names = ()
        with pytest.raises(ValueError, match="read-only"):
            data.covariances[0, 0, 0] = 1
    assert "190 rows" in repr(made)


def changed(column, rows, value):
    table = long()
    table.loc[rows, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (changed("b", 70, np.nan), "'b' has missing values in environment 'x'.*drop_missing"),
        (changed("b", 70, np.nan).convert_dtypes(), "'b' has missing values in environment 'x'"),
        (changed("c", 0, np.inf), "'c' has infinite values in environment 'z'"),
        (changed("env", 0, None), "'env' is missing in 1 row"),
        (long().assign(a=0.1, b=0.1, c=0.1), "'c' is constant in every environment"),
        (long().assign(dose=lambda t: t.env.map(ord)), "'dose' is constant within each"),
        (long().assign(e=lambda t: t.a - t.d), "Columns 'a', 'd', 'e' are collinear"),
        (long().assign(who="Ann"), "'who'.*text such as 'Ann'"),
        (long().assign(day=pd.Timestamp("2020-01-01")), "'day'.*dates"),
        (long().assign(a=1j), "'a'.*complex"),
        (long().rename(columns={"b": "a"}), "Duplicate column names.*'a'"),
        (long().rename(columns={"env": "envs"}), "'env' is missing.*Did you mean 'envs'"),
        (long().assign(env=lambda t: t.a.round(2)), "'env'.*looks like a measurement"),
        (long().assign(a=lambda t: t.a * 1e200), "'a'.*too large"),
        (long().T, "transposed"),
        (long()[:0], "no rows"),
        (long()[["env"]], "no variables"),
    ],
)
def test_bad_tables_are_refused_by_name(table, message):
    with pytest.raises(ut.InputError, match=message):
        ut.Environments(table, "env")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (long(), "pass environment='env'"),
        ("data.csv", "ut.read"),
        (["a.csv", "b.csv"], "ut.read"),
        ([], "empty"),
        (None, "Cannot use this NoneType"),
        ({"a": [1.0, 2.0]}, "2-D"),
        ([samples()[0], samples(p=3)[0]], "environment 1.*lacks 3"),
        (samples()[0].T, "too few.*transposed"),
        (np.ma.masked_greater(samples()[0], 2), "missing"),
        (np.broadcast_to(0.0, (10, 10**7)), "limit is 2,000.*transposed"),
        ([np.zeros((2, 2))] * 2001, "2,001 environments"),
        ([np.broadcast_to(0.0, (10**7, 2000))] * 63, "limit is 250,000,000"),
    ],
)
def test_bad_forms_are_refused(data, message):
    with pytest.raises(ut.InputError, match=message):
        as_environments(data)


def test_what_is_left_out_is_reported():
    table = changed("b", [0, 70, 71], np.nan).reset_index(names="Unnamed: 0")
    with pytest.warns(ut.DataWarning) as caught:
        made = ut.Environments(table, "env", drop_missing=True)
    assert made._notices == tuple(str(warning.message) for warning in caught)
    assert "saved row index" in made._notices[0]
    assert "Dropped 3 of 190 rows" in made._notices[1]
    assert (made.variables, made.sizes.tolist()) == (tuple("abcd"), [59, 88, 40])


def test_kurtosis_follows_its_definition_and_ignores_units_and_order():
    rng = np.random.default_rng(1)
    parts = [rng.normal(size=(n, 3)) for n in (800, 1500)]
    for x in parts:
        x[:, 1] = x[:, 0] + rng.laplace(size=len(x))
    shared, own = 0, np.zeros(3)
    for x in parts:
        n, centred = len(x), x - x.mean(axis=0)
        distances = np.diag(centred @ np.linalg.solve(np.cov(x.T, bias=True), centred.T))
        shared += n / 2300 * (np.mean(distances**2) - 15 * (n - 1) / (n + 1)) / 3
        for j in range(3):
            others = np.delete(centred, j, axis=1)
            residual = centred[:, j] - others @ np.linalg.lstsq(others, centred[:, j])[0]
            own[j] += n / 2300 * (stats.kurtosis(residual) + 6 / (n + 1))
    expected = np.maximum(own - 2 * np.sqrt(24 / 2300), max(shared, 0))
    assert expected[1] > 2 > expected[2]
    np.testing.assert_allclose(ut.Environments(parts)._kurtosis, expected)
    altered = ut.Environments([(x * [1e-6, 5, 1e4])[:, [1, 2, 0]] for x in parts[::-1]])
    np.testing.assert_allclose(altered._kurtosis, expected[[1, 2, 0]])


def test_from_covariances_aligns_labels():
    groups = dict(list(long().groupby("env", sort=False)[list("abcd")]))
    groups = {name: group[list("abcd")] for name, group in groups.items()}
    covariances = {name: group.cov(ddof=0) for name, group in groups.items()}
    covariances["y"] = covariances["y"].loc[list("dcba"), list("badc")]
    means = long().groupby("env").mean()[list("cdab")]
    made = ut.Environments.from_covariances(covariances, {"x": 90, "y": 40, "z": 60}, means=means)
    assert (made.variables, made.names) == (tuple("abcd"), tuple("zxy"))
    assert_matches(made, samples())
    assert not made._kurtosis.any()


@pytest.mark.parametrize(
    ("matrix", "sizes", "message"),
    [
        ([[1, 0.5], [0, 1]], 9, "not symmetric"),
        ([[1, 2], [2, 1]], 9, "positive semi-definite"),
        ([[1, 1], [1, 1]], 9, "duplicates"),
        ([[1, 0], [0, 0]], 9, "variance of 1"),
        ([[1, 0], [0, np.nan]], 9, "missing"),
        ([[1, 0, 0], [0, 1, 0]], 9, "shape"),
        (np.eye(2), [9], "each of the 2"),
        (np.eye(2), [9, 2.5], "whole number"),
    ],
)
def test_bad_covariances_are_refused(matrix, sizes, message):
    with pytest.raises(ut.InputError, match=message):
        ut.Environments.from_covariances([matrix, matrix], sizes)


@pytest.mark.parametrize("rows_kept", [True, False])
@pytest.mark.parametrize("sizes", [(60, 90), (500, 6)])
def test_parts_add_up_to_the_whole(rows_kept, sizes, monkeypatch):
    if not rows_kept:
        monkeypatch.setattr(limits, "MOST_KEPT_CELLS", 10)
    whole = ut.Environments(samples(sizes=sizes, p=7))
    assert (whole._rows is not None) == rows_kept
    parts = whole.split((0.7, 0.15, 0.15), seed=3)
    assert min(part.sizes.min() for part in parts) >= 2
    assert parts[0].sizes[0] == round(0.7 * sizes[0])
    assert (sum(part.sizes for part in parts) == whole.sizes).all()
    scatter = 0
    for part in parts:
        step = part.means - whole.means
        between = step[:, :, None] * step[:, None]
        scatter += part.sizes[:, None, None] * (part.covariances + between)
        assert (part._kurtosis == whole._kurtosis).all()
    np.testing.assert_allclose(scatter / whole.sizes[:, None, None], whole.covariances, atol=1e-9)
    assert (whole.split((0.7, 0.15, 0.15), seed=3)[1].means == parts[1].means).all()
    assert (whole.split((0.7, 0.15, 0.15), seed=4)[1].means != parts[1].means).all()


def test_a_split_of_statistics_is_distributed_as_a_split_of_gaussian_rows():
    x = np.random.default_rng(0).normal(size=(1500, 12, 2))
    covariances = [np.cov(rows.T, bias=True) for rows in x]
    whole = ut.Environments.from_covariances(covariances, 12, means=x.mean(axis=1))
    small, large = whole.split((1 / 3, 2 / 3))
    assert stats.kstest(4 * small.covariances[:, 1, 1], stats.chi2(3).cdf).pvalue > 0.01
    assert stats.kstest(2 * small.means[:, 0], stats.norm.cdf).pvalue > 0.01
    assert abs(np.corrcoef(small.covariances[:, 0, 0], large.covariances[:, 0, 0])[0, 1]) < 0.08


def test_split_is_free_of_size_and_refuses_the_impossible():
    huge = ut.Environments.from_covariances([np.eye(2), 2 * np.eye(2)], [10**12, 5])
    np.testing.assert_allclose(huge.split((0.5, 0.5))[0].covariances[0], np.eye(2), atol=1e-4)
    with pytest.raises(ut.InputError, match="Environment 1 has 5 row"):
        huge.split([1 / 6] * 6)
    with pytest.raises(ut.InputError, match="add up to 1"):
        huge.split((70, 30))


def test_held_out_data_are_matched_by_name_and_judged_leniently():
    like = ut.Environments(long(), "env")
    new = long(samples(1)).iloc[[189, 188, 0, 1, 2]].assign(b=1.0)
    held = as_held_out(new[["d", "env", "c", "b", "a"]], "env", like)
    assert (held.variables, held.names) == (like.variables, ("z", "y"))
    values = new[list("abcd")].to_numpy()
    assert_matches(held, [values[2:], values[:2]])
    for bad, column, message in [
        (new.assign(env="w"), "env", "Unknown name 'w'"),
        (new.drop(columns="a"), "env", "lacks 'a'"),
        (new.assign(a=np.nan), "env", "missing"),
        (new.drop(columns="env"), None, "which environment"),
    ]:
        with pytest.raises(ut.InputError, match=message):
            as_held_out(bad, column, like)


def test_reading_imports_nothing_heavy():
    code = (
        "import sys, utlvce_pm as ut; ut.read, ut.Environments;"
        "assert not {'pymc', 'numba', 'dowhy', 'dask'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
