"""Screens with one or two rows a condition, and tables with genes in rows."""

import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut
from utlvce_pm._cli.arguments import parse
from utlvce_pm._cli.commands import _read
from utlvce_pm._data.subsample import subsample

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*has one row")


def screen(p=12, rows=1, controls=0, seed=0):
    rng = np.random.default_rng(seed)
    genes = [f"G{j}" for j in range(p)]
    values = rng.normal(size=(controls + rows * p, p))
    values[controls:] -= 6 * np.eye(p).repeat(rows, axis=0)
    labels = ["control"] * controls + [f"kd_{gene}" for gene in genes for _ in range(rows)]
    return pd.DataFrame(values.round(4), columns=genes).assign(condition=labels)


@pytest.mark.parametrize("controls", [0, 1, 3, 8, 200])
@pytest.mark.parametrize("rows", [1, 2])
def test_small_conditions_are_accepted_without_doubts(rows, controls):
    for seed in range(5):
        table = screen(30, rows, controls, seed)
        data = ut.Environments(table, "condition")
        np.testing.assert_allclose(data.means, table.groupby("condition", sort=False).mean())
        assert data.sizes.sum() == len(table)
        assert data._warnings == ()
        assert not data._constant.any()
        assert np.isfinite(data._kurtosis).all()
        assert np.isfinite(data.covariances).all()


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_every_reader_says_what_one_row_cannot_show(suffix, tmp_path):
    table, path = screen(controls=5), tmp_path / f"screen.{suffix}"
    getattr(table, f"to_{suffix.replace('xlsx', 'excel')}")(path, index=False)
    with pytest.warns(ut.DataWarning, match="'kd_G0'.* has one row.*no change of variance"):
        assert ut.read(path, "condition").sizes.tolist() == [5] + [1] * 12


def test_a_few_ties_are_no_cut():
    rng = np.random.default_rng(0)
    parts = [rng.normal(size=(n, 3)) for n in (50, 1, 2, 3, 4)]
    for part in parts[1:]:
        part[:, 1] = 0.5
    data = ut.Environments(parts)
    assert np.argwhere(data._constant).tolist() == [[4, 1]]
    assert (subsample(data, 0.5, 0, np.arange(5))._constant == data._constant).all()
    assert subsample(data, 0.5, 0, np.arange(5)).sizes.tolist() == [25, 1, 2, 3, 4]


def test_gaps_logs_and_covariances_with_one_row():
    table = screen(40)
    genes = table.columns[:-1]
    gappy = ut.Environments(
        table.assign(G1=table.G1.mask(table.index == 3)), "condition", missing="model"
    )
    assert np.argwhere(gappy._observed == 0).tolist() == [[3, 1]]
    assert np.isfinite(gappy.means).all()
    amounts = np.exp(1.5 * table[genes]).assign(condition=table.condition)
    assert len(ut.Environments(amounts, "condition", log="auto").transforms) > 35
    groups = table.groupby("condition", sort=False)
    blank = {name: np.full((40, 40), np.nan) for name, _ in groups}
    made = ut.Environments.from_covariances(blank, 1, means=groups.mean(), variables=genes)
    np.testing.assert_allclose(made.means, table[genes])
    with pytest.raises(ut.InputError, match="Give means="):
        ut.Environments.from_covariances(blank, 1)


def test_splits_of_small_conditions():
    whole = ut.Environments(screen(rows=3, controls=10), "condition")
    train, test = whole.split((0.7, 0.3))
    assert (train.sizes.tolist(), test.sizes.tolist()) == ([7] + [2] * 12, [3] + [1] * 12)
    np.testing.assert_allclose((2 * train.means + test.means)[1:] / 3, whole.means[1:])
    with pytest.raises(ut.InputError, match="'kd_G0' has 1 row.*whole environments"):
        ut.Environments(screen(controls=10), "condition").split((0.7, 0.3))


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("condition", np.arange(60)),
        ("condition", np.linspace(0, 1, 60)),
        ("condition", [f"cell_{i}" for i in range(60)]),
        ("condition", pd.date_range("2020-01-01", periods=60)),
        (
            "condition",
            ["".join(np.random.default_rng(i).choice(list("ACGT"), 16)) for i in range(60)],
        ),
        ("age", np.random.default_rng(0).integers(20, 80, 60)),
        ("code", [f"X{i:03}" for i in range(60)]),
        ("patient_id", [f"{a}{b}" for a in "ABCDEF" for b in "klmnopqrst"]),
    ],
)
def test_identifiers_and_measurements_are_refused(column, labels):
    table = screen(rows=5).drop(columns="condition").assign(**{column: labels})
    with pytest.raises(ut.InputError, match="measurement or an identifier"):
        ut.Environments(table, column)
    remedied = table.assign(**{column: [f"drug_{i}" for i in range(60)]})
    assert len(ut.Environments(remedied, column)) == 60


@pytest.mark.parametrize(
    "labels",
    [
        [0] * 10 + list(range(1, 51)),
        [f"{a}|{dose}" for a in "ABCDEFGHIJKLMNOPQRST" for dose in (0.1, 1, 10)],
        ["DMSO"] * 4 + [f"BRD-{i}" for i in range(56)],
    ],
)
def test_other_labels_of_lone_rows_are_conditions(labels):
    table = screen(rows=5).assign(condition=labels)
    assert ut.Environments(table, "condition").names == tuple(dict.fromkeys(labels))


def test_faults_are_still_found_among_lone_rows():
    table = screen(20)
    with pytest.warns(ut.DataWarning) as caught:
        ut.Environments(table.assign(copy=2 * table.G3, flat=1.0), "condition")
    assert any("'flat' (constant); 'copy' (a duplicate of 'G3')" in str(w.message) for w in caught)
    for bad, message in [
        (table.assign(condition=[*table.condition[:-1], "Mean"]), "summary statistics"),
        (table.assign(G2=table.G2.mask(table.index == 1, 1e200)), "'G2'.*too large"),
    ]:
        with pytest.raises(ut.InputError, match=message):
            ut.Environments(bad, "condition")


@pytest.mark.parametrize(
    "stray",
    ["CONTROL", "control.", " Control", "contorl", "con-trol", "ｃｏｎｔｒｏｌ", "<b>control</b>"],
)
def test_a_stray_spelling_of_the_control_is_named(stray):
    table = screen(controls=20)
    table.loc[3, "condition"] = stray
    (doubt,) = ut.Environments(table, "condition")._warnings
    assert f"'control', {stray!r} differ only" in str(doubt)


def test_changes_are_recorded():
    table = screen()
    assert ut.Environments(table, "condition", changes=True)._provenance == {"changes": True}
    plain = ut.Environments(table, "condition")
    assert plain._provenance == {}
    assert ut.Environments(plain, changes=True)._provenance == {"changes": True}
    for options in ({"changes": "yes"}, {"changes": True, "log": "auto"}):
        with pytest.raises(ut.InputError, match="changes="):
            ut.Environments(table, "condition", **options)


@pytest.fixture
def pair(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = screen(6, rows=2, controls=4).set_axis([f"s{i}" for i in range(16)])
    counts = table.drop(columns="condition").T
    sheet = table[["condition"]].rename_axis("sample").iloc[::-1].assign(lane=1)
    counts.to_csv("counts.csv")
    sheet.to_csv("sheet.csv")
    return counts, sheet, ut.Environments(table, "condition")


def assert_same(data, expected):
    assert (data.variables, data.names) == (expected.variables, expected.names)
    np.testing.assert_allclose(data.means, expected.means)
    np.testing.assert_allclose(data.covariances, expected.covariances, atol=1e-12)


def test_a_table_and_its_sample_sheet(pair):
    counts, sheet, expected = pair
    counts.to_csv("r.tsv", sep="\t", index_label=False, decimal=",")
    sheet[["condition"]].to_csv("r.txt", sep="\t", index_label=False)
    counts.to_excel("counts.xlsx")
    sheet.to_excel("sheet.xlsx")
    counts.to_parquet("counts.parquet")
    counts.iloc[:, :7].to_csv("first.csv")
    counts.iloc[::-1, 7:].to_csv("second.csv")
    for files, samples in [
        ("counts.csv", "sheet.csv"),
        ("r.tsv", "r.txt"),
        ("counts.xlsx", "sheet.xlsx"),
        ("counts.parquet", sheet),
        (["first.csv", "second.csv"], sheet.reset_index()),
    ]:
        assert_same(ut.read(files, "condition", samples=samples), expected)
    line = "discover counts.csv --samples sheet.csv --environment condition --changes"
    options = vars(parse(line.split()))
    data = _read(options["files"], options, False).whole
    assert_same(data, expected)
    assert data._provenance["changes"] is True


def test_genes_are_chosen_by_any_column_that_describes_them(pair):
    counts, _, expected = pair
    described = counts.reset_index(names="symbol").set_axis([f"ENSG{i}" for i in range(6)])
    described.assign(Length=range(900, 906)).to_csv("counts.csv")
    with pytest.warns(ut.DataWarning, match="'symbol', 'Length'.*describe the variables"):
        data = ut.read("counts.csv", "condition", samples="sheet.csv", columns=["G4", "G1"])
    np.testing.assert_allclose(data.means, expected.means[:, [4, 1]])


def test_titles_totals_and_counters_are_no_samples_or_genes(pair, tmp_path):
    counts, sheet, expected = pair
    extra = pd.DataFrame({"__no_feature": counts.max(), "Total": counts.sum()}).T
    pd.concat([counts, extra]).to_csv("counts.csv")
    (tmp_path / "sheet.csv").write_text(f"Run,7,\n{sheet.to_csv()}")
    with pytest.warns(ut.DataWarning, match="Skipped rows '__no_feature', 'Total'"):
        assert_same(ut.read("counts.csv", "condition", samples="sheet.csv"), expected)


def test_a_sample_that_either_file_lacks_is_named(pair):
    counts, sheet, _ = pair
    counts.drop(columns="s3").to_csv("fewer.csv")
    for file, samples, message in [
        ("counts.csv", sheet.drop(index="s5"), "'s5' of counts.csv is missing from the sample"),
        ("fewer.csv", "sheet.csv", "'s3' of the sample sheet sheet.csv is missing from the data"),
        ("counts.csv", sheet.rename(index=str.upper), "No column.*names the samples"),
        ("counts.csv", pd.concat([sheet, sheet[:1]]), "Duplicate sample.*'s15'"),
    ]:
        with pytest.raises(ut.InputError, match=message):
            ut.read(file, "condition", samples=samples)
    with pytest.raises(ut.InputError, match="environment=.*'condition'"):
        ut.read("counts.csv", samples="sheet.csv")


def test_a_row_may_label_the_samples(pair):
    counts, sheet, expected = pair
    pd.concat([sheet[["condition"]].T[counts.columns], counts]).to_csv("both.csv")
    assert_same(ut.read("both.csv", "condition", transpose=True), expected)
