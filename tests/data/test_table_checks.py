"""Ordinary tables that would give a wrong answer in silence."""

import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut

pytestmark = pytest.mark.filterwarnings("error", "ignore::utlvce_pm.DataWarning")
NAMES = list("abcdef")
N = 480


def clean(seed=0):
    values = np.random.default_rng(seed).normal(size=(N, 6))
    values[:, 1:3] += 0.8 * values[:, :1]
    return pd.DataFrame(values.round(3), columns=NAMES)


def labelled(values):
    return values.assign(env=np.repeat(["control", "x", "y"], len(values) // 3))


def doubts(table, **options):
    return [str(doubt) for doubt in ut.Environments(table, "env", **options)._warnings]


def with_zeros(values, share):
    return values.mask(np.random.default_rng(1).random(values.shape) < share, 0)


@pytest.mark.parametrize(
    "amounts",
    [1e7 * np.exp(0.7 * clean()), np.exp(clean()), (1e5 * np.exp(clean())).round(), clean() + 24],
    ids=["intensities", "concentrations", "whole", "logs"],
)
@pytest.mark.parametrize("share", [0.04, 0.2])
def test_zeros_that_stand_for_missing(amounts, share):
    table = labelled(with_zeros(amounts, share))
    assert any("missing_values=[0]" in doubt for doubt in doubts(table, log="auto"))
    assert doubts(table, log="auto", missing_values=[0], missing="model") == []


@pytest.mark.parametrize("seed", range(4))
def test_true_zeros_and_ties_are_left_alone(seed):
    rng, x = np.random.default_rng(seed), clean(seed)
    counts = pd.DataFrame(rng.poisson(np.exp(x / 2 + 1)), columns=NAMES)
    knocked_out = (x + 20).assign(a=lambda t: t.a.mask(t.index >= 320, 0))
    for values in (
        counts,
        np.log1p(counts / rng.lognormal(0, 0.3, (N, 1))),
        (x + 1).clip(lower=0),
        x.round().clip(-2, 2) + 3,
        x[["a", "b"]].round(1),
        knocked_out,
    ):
        assert [d for d in doubts(labelled(values)) if "skew" not in d] == []


@pytest.mark.parametrize(("total", "digits"), [(100, 1), (100, 0), (1, 3)])
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("parts", [NAMES, NAMES[:4]])
def test_rounded_shares(total, digits, log, parts):
    amounts = np.exp(0.4 * clean())
    amounts[parts] = amounts[parts].div(amounts[parts].sum(axis=1) / total, axis=0).round(digits)
    (doubt,) = [d for d in doubts(labelled(amounts), log=log) if "shares" in d]
    assert f"{parts[-1]!r} add up to about {total} " in doubt


def test_duplicated_rows():
    table = labelled(clean())
    copied_control = table[:160].assign(env="z")
    for extra, words in [
        (table, "480 of 960 rows"),
        (table[200:220], "20 of 500 rows.* environment 'x'\\."),
        (copied_control, "160 of 640 rows.*'control', 'z'"),
    ]:
        both = pd.concat([table, extra]).sample(frac=1, random_state=0).sort_values("env")
        assert pd.Series(doubts(both)).str.contains(words).sum() == 1
        assert doubts(both.drop_duplicates(NAMES)) == []


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("ImageNumber", np.arange(N) // 20, "counter or an identifier"),
        ("n", np.arange(N) % 20, "counter or an identifier"),
        ("field", np.arange(N) // 16, "counter or an identifier"),
        ("t", np.arange(N) * 0.25, "counter or an identifier"),
        ("cell_id", np.random.default_rng(0).permutation(5000)[:N], "counter or an identifier"),
        ("batch", np.random.default_rng(0).integers(1, 5, N), "batch or group"),
        ("Plate ID", np.random.default_rng(0).choice([101, 207], N), "batch or group"),
        ("k", np.random.default_rng(0).integers(1, 5, N), "batch or group"),
    ],
)
def test_counters_and_batches(name, values, words):
    table = labelled(clean()).assign(**{name: values})
    (doubt,) = doubts(table)
    assert f"Column {name!r}" in doubt
    assert words in doubt
    assert doubts(table, columns=NAMES) == []


@pytest.mark.parametrize("samples", [["rep1", "rep2", "rep3"], ["A", "B", "C"]])
def test_genes_in_rows(samples, tmp_path):
    rng, genes = np.random.default_rng(0), [f"G{j}" for j in range(90)]
    levels, paths = rng.normal(8, 2, (90, 1)), [tmp_path / "control.csv", tmp_path / "drug.csv"]
    for path in paths:
        table = pd.DataFrame(levels + rng.normal(0, 0.7, (90, 3)), genes, samples)
        table.to_csv(path)
    assert "looks transposed" in str(ut.read(paths)._warnings[-1])
    data = ut.read(paths, transpose=True, columns=genes[:5])
    np.testing.assert_allclose(data.means[1], table[:5].mean(axis=1))
    table.to_csv(paths[1], index_label="gene_id")
    for environment in (None, "condition"):
        with pytest.raises(ut.InputError, match="transposed.*samples="):
            ut.read(paths[1], environment)


@pytest.mark.parametrize(
    "units",
    ["ng/ml," * 6, "[mV],[mV],(s),%,°C,µM,", ",,AU,,,,", "g,m,kg,cm,mmHg,-,unit"],
)
def test_a_row_of_units_is_skipped(units, tmp_path):
    header, body = labelled(clean()).to_csv(index=False).split("\n", 1)
    (path := tmp_path / "x.csv").write_text(f"{header}\n{units}\n{body}", encoding="utf-8")
    data = ut.read(path, "env")
    assert (data.variables, data.sizes.tolist()) == (tuple(NAMES), [160] * 3)
    assert data._notices == (f"Skipped line 2 of {path}, a row of units.",)


def test_other_text_below_the_header_is_named(tmp_path):
    header, body = labelled(clean()).to_csv(index=False).split("\n", 1)
    (path := tmp_path / "x.csv").write_text(f"{header}\n{'optical,' * 6}\n{body}")
    with pytest.raises(ut.InputError, match="Line 2.*'optical'.*units"):
        ut.read(path, "env")
    with pytest.raises(ut.InputError, match="'optical', in row 0.*units"):
        ut.Environments(pd.read_csv(path), "env")


@pytest.mark.parametrize("codes", [["<LOD"], "<lod", dict.fromkeys(NAMES, "<LOD")])
def test_text_may_stand_for_missing(codes, tmp_path):
    table = labelled(clean())
    worded = table.astype(object)
    worded.loc[0, NAMES[:5]] = worded.loc[[5, 300], "a"] = "<LOD"
    worded.to_csv(tmp_path / "x.csv", index=False)
    worded.to_excel(tmp_path / "x.xlsx", index=False)
    worded.astype(str).to_parquet(tmp_path / "x.parquet")
    options = {"missing_values": codes, "drop_missing": True}
    expected = table.drop(index=[0, 5, 300]).groupby("env").mean()
    np.testing.assert_allclose(ut.Environments(worded, "env", **options).means, expected)
    for path in tmp_path.iterdir():
        np.testing.assert_allclose(ut.read(path, "env", **options).means, expected)
        with pytest.raises(ut.InputError, match="'<LOD'.*missing_values="):
            ut.read(path, "env")


def test_logs_are_not_told_to_take_logs():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.poisson(0.08 * np.exp(clean() / 2)), columns=NAMES)
    for values in (
        np.log1p(counts),
        np.log2(1 + 9 * counts / rng.lognormal(0, 0.3, (N, 1))),
        20 + np.exp(clean() / 1.5),
        np.exp(clean()).add_prefix("log2_"),
    ):
        (doubt,) = [doubt for doubt in doubts(labelled(values)) if "skew" in doubt]
        assert "--log" not in doubt
    assert "Take logs" in doubts(labelled(np.exp(clean())))[0]
