"""The data sets that are put together from many published files, against a stand-in network."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pooch
import pytest
import requests

import utlvce_pm as ut
from utlvce_pm._data import studies

DRUGS, LATENCY, AVAILABILITY = studies._STUDIES
LOCAL = "http://127.0.0.1/"


def published(name, study):
    """The files as their authors lay them out, with the parts that the loaders must leave."""
    values, labels = study.table.drop(columns="environment"), study.table["environment"]
    if name == DRUGS:
        wider = values.assign(cellviab=0.5, aMEK=0)
        return {
            "node_Index.csv": "\n".join(wider.columns),
            "expr_index.txt": "".join(f"{label:14} 1   0\n" for label in labels),
            "expr.csv": wider.to_csv(header=False, index=False),
        }
    metric, services = name.rpartition("_")[2], [*values.columns, "invalid"]
    calls = pd.DataFrame(0.0, services, services)
    for callee, caller in [*study.edges, ("invalid", services[0])]:
        calls.at[caller, callee] = 1
    files = {"graph.csv": calls.to_csv()}
    for period, rows in values.groupby(labels):
        folder = "noissue" if period == "normal" else period.replace("_", "/", 1)
        if period != "normal":  # a fault's file has other columns, in another order
            rows = rows.iloc[:, ::-1].assign(invalid=1.0)
            cause = {"root_cause": {"node": study.targets[period][0]}}
            files[f"{folder}/target.json"] = json.dumps(cause)
        parts = {(metric, "p90"): rows + 1, (metric, "Average"): rows, ("requests", "Sum"): rows}
        wide = pd.concat(parts, axis=1).reorder_levels([2, 0, 1], axis=1)
        wide.columns.names = "microservice", "metric", "statistic"
        files[f"{folder}/metrics.csv"] = wide.rename_axis("unix_timestamp").to_csv()
    return files


def invented(name):
    if name == DRUGS:
        labels, columns = ["AK|5", "AK|5,HN|6"], [f"p{k}" for k in range(82)]
    else:
        faults = [f"test_issue_{k}" for k in range(10)] + [f"train_issue_{k}" for k in range(4)]
        labels, columns = np.repeat(["normal", *faults], 2), ["site", "search", "table"]
    table = pd.DataFrame(
        np.random.default_rng(0).random((len(labels), len(columns))), None, columns
    )
    table.insert(0, "environment", labels)
    if name == DRUGS:
        return studies.Study(table, None, {}, [])
    table.loc[0, "site"] = np.nan
    return studies.Study(
        table, "normal", {fault: ["table"] for fault in faults}, [("table", "site")]
    )


@pytest.fixture
def serve(monkeypatch, tmp_path):
    """Publish a study on a stand-in for the network, and return its files to be tampered with."""
    files = {}

    def answer(url, path, store):
        if (file := url.removeprefix(LOCAL)) not in files:
            raise requests.ConnectionError("no route")
        Path(path).write_bytes(files[file].encode())

    def publish(name, study, checksum=None):
        files.update(published(name, study))
        entry = LOCAL, studies._STUDIES[name][1], checksum or study.checksum()
        monkeypatch.setitem(studies._STUDIES, name, entry)
        return files

    monkeypatch.delenv("UTLVCE_PM_DATA", raising=False)
    monkeypatch.setattr(pooch, "HTTPDownloader", lambda **options: answer)
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setattr("pooch.core.time.sleep", lambda seconds: None)
    return publish


def test_the_drug_screen_is_downloaded_once_and_its_cache_serves_as_a_folder(serve, tmp_path):
    files = serve(DRUGS, study := invented(DRUGS))
    table = ut.datasets.drug_pairs()
    assert table["condition"].tolist() == ["AK|5", "AK|5,HN|6"]
    np.testing.assert_allclose(table.iloc[:, :-1], study.table.iloc[:, 1:], rtol=1e-9)
    files.clear()
    for folder in (None, tmp_path / "cache", tmp_path / "cache" / DRUGS):
        assert ut.datasets.drug_pairs(folder).equals(table)


def test_the_services_come_with_their_graph_and_root_causes(serve):
    serve(LATENCY, study := invented(LATENCY))
    table = ut.datasets.petshop()
    assert list(table) == ["site", "search", "table", "period"]
    np.testing.assert_allclose(table.iloc[:, :-1], study.table.iloc[:, 1:], rtol=1e-9)
    assert ut.datasets.petshop_targets() == study.targets
    graph = ut.datasets.petshop_graph()
    assert (list(graph), list(graph.edges)) == (["site", "search", "table"], [("table", "site")])
    with pytest.raises(ut.InputError, match="metric must be"):
        ut.datasets.petshop(metric="requests")


@pytest.mark.parametrize(
    ("file", "change", "cause"),
    [
        ("noissue/metrics.csv", lambda text: text.replace("0.", "1."), "wrong checksum"),
        ("train/issue_3/target.json", lambda text: text.replace("table", "site"), "wrong checksum"),
        ("graph.csv", lambda text: "<html>", "wrong checksum"),
        ("test/issue_2/metrics.csv", lambda text: "", "wrong checksum"),
        ("graph.csv", None, "offline"),
    ],
)
def test_a_bad_download_is_explained_and_not_kept(serve, tmp_path, file, change, cause):
    files = serve(LATENCY, invented(LATENCY))
    text = files.pop(file)
    if change:
        files[file] = change(text)
    with pytest.raises(ut.InputError, match=f"{cause}.*UTLVCE_PM_DATA"):
        ut.datasets.petshop()
    assert not (tmp_path / "cache").exists()


def test_a_damaged_cache_is_replaced_and_a_damaged_folder_is_refused(serve, tmp_path):
    serve(DRUGS, invented(DRUGS))
    table = ut.datasets.drug_pairs()
    (tmp_path / "cache" / DRUGS / "data.csv").write_text("a,b\n1,2\n")
    with pytest.raises(ut.InputError, match="is not the data set"):
        ut.datasets.drug_pairs(tmp_path / "cache")
    assert ut.datasets.drug_pairs().equals(table)
    with pytest.raises(ut.InputError, match="no screens/drug_pairs/data.csv"):
        ut.datasets.drug_pairs(tmp_path / "elsewhere")


@pytest.mark.parametrize(
    ("name", "shape"), [(DRUGS, (89, 83)), (LATENCY, (659, 42)), (AVAILABILITY, (649, 42))]
)
def test_the_real_studies_pass_their_checksums(real_data, serve, name, shape):
    if not (real_data / name).is_dir():
        pytest.skip(f"{name} is absent; set UTLVCE_PM_DATA to the folder that holds it")
    serve(name, studies.study(name, real_data), studies._STUDIES[name][2])
    assert studies.study(name, None).table.shape == shape
