"""Write a random table in a random dialect, and read it back."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut

pytestmark = pytest.mark.filterwarnings("error", "ignore::utlvce_pm.DataWarning")
NAMES = ["p44/42", "Größe", "IL-6", "CD4 count", "x,y", "a;b", "TNF"]
LABELS = ["control", "drug A", "ko_JUN", "10 µM", 'the "best"', "a,b"]


def random_table(rng):
    """Fractions, and a column of counts in the thousands."""
    names = rng.permutation(NAMES)[: rng.integers(3, 7)].tolist()
    sizes = [rng.integers(12, 30), *rng.choice([1, 2, 15], rng.integers(1, 5))]
    values = rng.normal(size=(sum(sizes), len(names))) * 10.0 ** rng.integers(-1, 4, len(names))
    table = pd.DataFrame(values.round(4), columns=names)
    table[names[-1]] = rng.integers(200, 90_000, len(table))
    labels = np.repeat(rng.permutation(LABELS)[: len(sizes)], sizes)
    table.insert(int(rng.integers(len(names) + 1)), "condition", labels)
    return table


def write(rows, path, rng):
    delimiter, decimal = [",.", ";,", ";.", "\t.", "\t,", "|.", ",,"][rng.integers(7)]
    thousands = rng.choice(["", "", ".,".replace(decimal, ""), " ", "'"])

    def written(cell):
        if isinstance(cell, str):
            return cell
        number = f"{cell:_}" if isinstance(cell, int) else f"{cell:_.4f}"
        return number.replace(".", decimal).replace("_", thousands)

    text = io.StringIO()
    ending = rng.choice(["\n", "\r\n", "\r"])
    text.write(rng.choice(["", "", f"# exported today{ending}", ending]))
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=int(quoting))
    writer.writerows([written(cell) for cell in row] for row in rows)
    text.write(rng.choice(["", ending]))
    data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    path.write_bytes(gzip.compress(data) if rng.random() < 0.2 else data)
    return path


def rows_of(table):
    return [list(table), *table.astype(object).values.tolist()]


def assert_reads_as(data, table):
    groups = table.groupby("condition", sort=False)
    assert data.names == tuple(name for name, _ in groups)
    assert list(data.variables) == list(groups.mean())
    np.testing.assert_allclose(data.means, groups.mean(), atol=1e-9)
    np.testing.assert_allclose(data._variances, groups.var(ddof=0), atol=1e-9)


@pytest.mark.parametrize("seed", range(60))
def test_a_long_table(seed, tmp_path):
    rng = np.random.default_rng(seed)
    table = random_table(rng)
    path = write(rows_of(table), tmp_path / "table.txt", rng)
    assert_reads_as(ut.read(path, "condition", outliers="keep"), table)


@pytest.mark.parametrize("seed", range(40))
def test_a_table_of_genes_and_its_sample_sheet(seed, tmp_path):
    rng = np.random.default_rng(seed)
    table = random_table(rng)
    samples = [f"{rng.choice(['S', 'lib ', ''])}{i + 1}" for i in range(len(table))]
    names, *values = rows_of(table.drop(columns="condition"))
    genes = [[rng.choice(["", "gene"]), *samples], *zip(names, *values, strict=True)]
    sheet = pd.DataFrame({"sample": samples, "condition": table.condition, "lane": "L1"})
    sheet = sheet.sample(frac=1, random_state=seed)[rng.permutation(list(sheet))]
    data = ut.read(
        write(genes, tmp_path / "genes.txt", rng),
        "condition",
        samples=write(rows_of(sheet), tmp_path / "samples.txt", rng),
        outliers="keep",
    )
    assert_reads_as(data, table)
