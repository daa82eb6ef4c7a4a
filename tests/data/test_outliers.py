import json

import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut
from utlvce_pm._data import limits
from utlvce_pm._data.environments import as_new_condition

pytestmark = pytest.mark.filterwarnings("error", "ignore::utlvce_pm.DataWarning")


def conditions(seed=0, sizes=(1000, 400, 400, 400), p=12, draw=None):
    rng = np.random.default_rng(seed)
    mixing = np.eye(p) + np.triu(rng.normal(0, 0.4, (p, p)), 1)
    draw = draw or (lambda rng, shape: rng.normal(size=shape))
    return [draw(rng, (n, p)) @ mixing * 10.0 ** np.linspace(-3, 3, p) for n in sizes]


def spoilt(share, seed=0):
    """A long table with failed rows, and their labels."""
    rng, parts = np.random.default_rng(seed), conditions(seed)
    values = np.vstack(parts)
    failed = rng.random(len(values)) < share
    values[failed] += rng.normal(0, 10 * parts[0].std(axis=0), values[failed].shape)
    table = pd.DataFrame(values, index=[f"cell{i}" for i in range(len(values))]).add_prefix("x")
    return table.assign(env=np.repeat(list("abcd"), list(map(len, parts)))), table.index[failed]


@pytest.mark.parametrize("share", [0.002, 0.01, 0.05, 0.1])
def test_failed_rows_are_set_aside_and_named(share):
    table, failed = spoilt(share)
    with pytest.warns(ut.DataWarning, match=f"Set aside {len(failed)} row"):
        data = ut.Environments(table, "env")
    assert data.outliers.values.tolist() == [[table.env[row], row] for row in failed]
    clean = ut.Environments(table.drop(index=failed), "env")
    np.testing.assert_allclose(data.covariances, clean.covariances)
    assert data._warnings == ()
    assert json.loads(json.dumps(data._provenance)) == data._provenance
    kept = ut.Environments(table, "env", outliers="keep")
    assert (kept.sizes.sum(), len(kept.outliers)) == (len(table), 0)


@pytest.mark.parametrize(("rows", "size"), [(400, 20), (400, 1e12), (10, 200)])
def test_one_wild_cell(rows, size):
    parts = conditions(sizes=(1000, rows, rows))
    parts[1][7, 3] = size * parts[0][:, 3].std()
    assert ut.Environments(parts).outliers.values.tolist() == [[1, 7]]


TAILS = {
    "gaussian": None,
    "student": lambda rng, shape: rng.standard_t(5, shape),
    "elliptical": lambda rng, shape: (
        rng.normal(size=shape) / np.sqrt(rng.chisquare(5, (shape[0], 1)) / 5)
    ),
    "laplace": lambda rng, shape: rng.laplace(size=shape),
    "lognormal": lambda rng, shape: rng.lognormal(size=shape),
}


@pytest.mark.parametrize("kind", TAILS)
def test_tails_are_not_outliers(kind):
    lost = [len(ut.Environments(conditions(seed, draw=TAILS[kind])).outliers) for seed in range(20)]
    assert not any(lost)


@pytest.mark.parametrize("rows", [3, 10, 300])
def test_disturbances_are_not_outliers(rows):
    for seed in range(10):
        parts = conditions(seed, (500, *[rows] * 5), p=20)
        spread = parts[0].std(axis=0)
        parts[1] *= 4
        parts[2] += 1000 * spread
        parts[3][:, 4] = 50 * spread[4]
        parts[4][:, 5] *= 1e-3
        parts[5][: rows // 3, 6] += 100 * spread[6]  # only a third of the cells respond
        assert ut.Environments(parts).outliers.empty


def test_zeros_of_counts_are_not_outliers():
    rng = np.random.default_rng(0)
    counts = rng.poisson([0.02, 0.3, 3, 400, 400], (3, 500, 5)) * (rng.random((3, 500, 5)) > 0.05)
    for values in (counts, np.log1p(counts)):
        data = ut.Environments(values)
        assert data.outliers.empty
        assert not any("code" in str(warning) for warning in data._warnings)


@pytest.mark.parametrize("shuffled", [False, True])
def test_streams_are_protected_and_rows_are_named_by_line(shuffled, tmp_path, monkeypatch):
    table, failed = spoilt(0.02)
    table = table.sample(frac=1, random_state=0) if shuffled else table
    lines = sorted(table.index.get_indexer(failed) + 2)
    table.to_csv(tmp_path / "cells.csv", index=False)
    table.to_parquet(tmp_path / "cells.parquet")
    monkeypatch.setattr(limits, "MOST_KEPT_CELLS", 3000)
    assert sorted(ut.read(tmp_path / "cells.csv", "env").outliers.row) == lines
    assert set(ut.read(tmp_path / "cells.parquet", "env").outliers.row) == set(failed)
    twice = ut.read({"one": tmp_path / "cells.csv", "two": tmp_path / "cells.parquet"}, "env")
    assert {f"one:{lines[0]}", f"two:{failed[0]}"} <= set(twice.outliers.row)


def test_a_new_condition_is_screened_too():
    table, failed = spoilt(0.02)
    new = as_new_condition(table[table.env == "b"], ut.Environments(table, "env"))
    assert new.outliers.row.tolist() == [row for row in failed if table.env[row] == "b"]


def test_real_data_lose_nothing(real_data):
    assert ut.Environments(ut.datasets.proteins(real_data), "condition").outliers.empty
    for path in set(real_data.glob("**/data.csv")) - set(real_data.glob("services/*/data.csv")):
        assert ut.read(path, "environment").outliers.empty
