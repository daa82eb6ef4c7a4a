"""Each format, on files written by its own library."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import utlvce_pm as ut
from utlvce_pm._data import matrices
from utlvce_pm._data.files import readstat

pytestmark = pytest.mark.filterwarnings("ignore::utlvce_pm.DataWarning")

NAMES = ["raf", "mek", "erk"]
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(1200, 3)), columns=NAMES).assign(
    drug=np.repeat(["a b", "none"], 600), dose=np.tile([1, 10], 600)
)


def assert_reads_as(data, groups, names=NAMES):
    groups = {name: rows[names] for name, rows in groups}
    assert (list(data.variables), set(data.names)) == (names, set(groups))
    for name, mean, covariance in zip(data.names, data.means, data.covariances, strict=True):
        np.testing.assert_allclose(mean, groups[name].mean(), rtol=1e-4, atol=1e-6)
        np.testing.assert_allclose(covariance, groups[name].cov(ddof=0), rtol=1e-4, atol=1e-6)


def write_xls(table, path):
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate([list(table), *table.values.tolist()]):
        for j, cell in enumerate(row):
            sheet.write(i + 2, j + 1, cell)
    book.save(path)


def write_ods(table, path):
    pytest.importorskip("odf")
    table.to_excel(path, engine="odf", index=False)


def write_dta(table, path, version):
    pytest.importorskip("pyreadstat")
    table.astype({"drug": "category"}).to_stata(path, write_index=False, version=version)


def write_sav(table, path):
    coded = table.assign(drug=(table.drug == "none") + 1)
    labels = {"drug": {1: "a b", 2: "none"}, "raf": {0: "absent"}}
    pytest.importorskip("pyreadstat").write_sav(coded, str(path), variable_value_labels=labels)


WRITERS = {
    "x.csv": lambda table, path: table.to_csv(path, index=False),
    "x.xls": write_xls,
    "x.ods": write_ods,
    "old.dta": lambda table, path: write_dta(table, path, 114),
    "new.dta": lambda table, path: write_dta(table, path, 118),
    "x.sav": write_sav,
    "x.parquet": lambda table, path: table.to_parquet(path),
    "folder": lambda table, path: table.to_parquet(path, partition_cols=["drug", "dose"]),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats_with_several_label_columns(name, tmp_path, monkeypatch):
    monkeypatch.setattr(readstat, "_BATCH_CELLS", 495)
    WRITERS[name](TABLE, tmp_path / name)
    assert_reads_as(ut.read(tmp_path / name, ["drug", "dose"]), TABLE.groupby(["drug", "dose"]))
    data = ut.read(tmp_path / name, "dose", columns=["erk", "raf"])
    assert_reads_as(data, TABLE.groupby("dose"), ["erk", "raf"])
    assert repr(data.names) == "(1, 10)"


@pytest.mark.parametrize("name", ["x.xls", "x.ods", "new.dta", "x.sav", "x.parquet"])
def test_a_cut_off_file_is_refused(name, tmp_path):
    WRITERS[name](TABLE[:50], path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ut.InputError, match="Cannot read"):
        ut.read(path, ["drug", "dose"])


def test_several_labels_in_memory():
    assert_reads_as(
        ut.Environments(TABLE.set_index("drug"), ["drug", "dose"]), TABLE.groupby(["drug", "dose"])
    )
    undosed = TABLE.assign(dose=TABLE.dose.where(TABLE.drug != "none"))
    assert ut.Environments(undosed, ["drug", "dose"]).names == (
        ("a b", 1),
        ("a b", 10),
        ("none", ""),
    )
    with pytest.raises(ut.InputError, match=r"\['dose', 'drug'\] for both"):
        ut.Environments(TABLE, "dose")
    with pytest.raises(ut.InputError, match="Put the labels in a column"):
        ut.Environments(TABLE[NAMES], TABLE.drug.tolist())


def test_declared_missing_values_of_spss(tmp_path):
    table = TABLE[NAMES].copy()
    table.loc[:9, "mek"] = 99
    pytest.importorskip("pyreadstat").write_sav(
        table, str(tmp_path / "x.sav"), missing_ranges={"mek": [99]}
    )
    assert ut.read(tmp_path / "x.sav", missing="model")._observed[0, 1] == 1190 / 1200


@pytest.mark.parametrize(
    "kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_matrix, sparse.lil_array]
)
def test_sparse_matrices(kind, monkeypatch):
    monkeypatch.setattr(matrices, "_BATCH_CELLS", 500)
    numbered = TABLE.rename(columns={name: j for j, name in enumerate(NAMES)})
    parts = {name: kind(rows[NAMES].to_numpy()) for name, rows in TABLE.groupby("drug")}
    assert_reads_as(ut.Environments(parts, columns=[2, 0]), numbered.groupby("drug"), [2, 0])
    assert ut.Environments(parts["none"]).sizes.tolist() == [600]


def write_fcs(path, events, detectors, markers, **text):
    with path.open("wb") as file:
        pytest.importorskip("flowio").create_fcs(
            file, events.ravel().tolist(), detectors, markers, text
        )
    return path


def test_fcs_is_compensated_named_and_transformed(tmp_path):
    amounts, spill = 300 * TABLE[NAMES].to_numpy(), np.array([[1, 0.3], [0.05, 1]])
    events = np.column_stack(
        [np.arange(1200), amounts[:, 0] + 9, amounts[:, :2] @ spill, amounts[:, 2]]
    )
    channels = ["Time", "FSC-A", "FL1-A", "FL2-A", "erk"], ["", "", "raf", "mek", ""]
    paths = [
        write_fcs(tmp_path / f"{name}.fcs", part, *channels, spillover="2,FL2-A,FL1-A,1,0.05,0.3,1")
        for name, part in zip(["a b", "none"], np.split(events, 2), strict=True)
    ]
    with pytest.warns(ut.DataWarning, match="Compensation was applied"):
        data = ut.read(paths)
    assert_reads_as(data, np.arcsinh(2 * TABLE[NAMES]).groupby(TABLE.drug))
    assert data.transforms["raf"] == "arcsinh(x / 150)"
    assert "'Time', 'FSC-A'" in data._notices[1]
    raw = ut.read(paths, columns=["FSC-A", "FL2-A"], arcsinh=0, compensate=False)
    np.testing.assert_allclose(raw.means[0], events[:600, [1, 3]].mean(axis=0), rtol=1e-5)
    assert "was not" in raw._notices[0]


def test_mass_cytometry_and_faulty_fcs(tmp_path):
    channels = ["Nd142Di", "Sm147Di", "Yb176Di"], ["CD3", "CD3", "CD4"]
    data = ut.read(path := write_fcs(tmp_path / "x.fcs", TABLE[NAMES].to_numpy(), *channels))
    assert data.transforms == dict.fromkeys(
        ["CD3 (Nd142Di)", "CD3 (Sm147Di)", "CD4"], "arcsinh(x / 5)"
    )
    assert "no spillover" in data._notices[0]
    write_fcs(path, TABLE[NAMES].to_numpy(), *channels, spillover="2,Nd142Di,other,1,0.1,0,1")
    with pytest.raises(ut.InputError, match="compensate=False"):
        ut.read(path)
    assert ut.read(path, compensate=False).sizes.tolist() == [1200]
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(ut.InputError, match="as an FCS file"):
        ut.read(path)


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [
        (b"\x89HDF", "anndata", "anndata"),
        (b"$FL2", "pyreadstat", "readstat"),
    ],
)
def test_an_absent_library_is_named_by_its_extra(start, module, extra, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "file").write_bytes(start)
    with pytest.raises(ut.InputError, match=rf"utlvce-pm\[{extra}\]"):
        ut.read(tmp_path / "file")
