"""Real studies that are published in many files, and kept as one table with its truth.

A study's folder holds `data.csv`, with a column `environment`, and `truth.json`. The checksum is of
their content, so it covers the way in which the published files are put together too.
"""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from utlvce_pm._atomic import write_atomically
from utlvce_pm._data import downloads
from utlvce_pm._errors import InputError

_Fetch = Callable[[str], Path]
_UNREADABLE = (OSError, ValueError, LookupError, TypeError)


@dataclass(frozen=True, eq=False)
class Study:
    table: pd.DataFrame
    baseline: str | None
    targets: dict[str, list[str]]
    edges: list[tuple[str, str]]

    def checksum(self) -> str:
        """SHA-256, with values to four digits, since parsers differ in the last of many."""
        values = self.table.drop(columns="environment").to_numpy(float) + 0.0  # no negative zero
        content = [
            list(self.table.columns),
            list(self.table["environment"]),
            [f"{float(f'{value:.10g}'):.4g}" for value in values.flat],  # as saved, then rounded
            self.baseline,
            sorted(self.targets.items()),
            sorted(self.edges),
        ]
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _drug_pairs(fetch: _Fetch) -> Study:
    names = fetch("node_Index.csv").read_text(encoding="utf-8").split()
    lines = fetch("expr_index.txt").read_text(encoding="utf-8").splitlines()
    table = pd.read_csv(fetch("expr.csv"), names=names, dtype=float)
    table = table.iloc[:, :82].copy()  # the rest are phenotypes and the drugs' doses
    table.insert(0, "environment", [line.split()[0] for line in lines])
    return Study(table, None, {}, [])


def _petshop(metric: str, test: range, train: range, fetch: _Fetch) -> Study:
    def averages(folder: str) -> pd.DataFrame:
        table = pd.read_csv(fetch(f"{folder}/metrics.csv"), header=[0, 1, 2], index_col=0)
        return pd.DataFrame(table.xs((metric, "Average"), axis=1, level=[1, 2]))

    periods, targets = {"normal": averages("noissue")}, {}
    services = list(periods["normal"].columns)
    for folder in [*(f"test/issue_{k}" for k in test), *(f"train/issue_{k}" for k in train)]:
        fault = folder.replace("/", "_")
        periods[fault] = averages(folder).reindex(columns=services)
        issue = json.loads(fetch(f"{folder}/target.json").read_text(encoding="utf-8"))
        targets[fault] = [issue["root_cause"]["node"]]
    table = pd.concat(periods, names=["environment"]).reset_index(level=0).reset_index(drop=True)
    calls = pd.read_csv(fetch("graph.csv"), index_col=0)
    edges = [(a, b) for a in services for b in services if calls.at[b, a]]
    return Study(table, "normal", targets, edges)


_CELLBOX = (
    "https://raw.githubusercontent.com/sanderlab/CellBox/"
    "35609d7508a31308f5e3264cf66863893b1567b7/data/"
)
_PETSHOP = (
    "https://raw.githubusercontent.com/amazon-science/petshop-root-cause-analysis/"
    "1c5992dc46a02c988a027e2219036d59e8158a91/dataset/low_traffic/"
)
# Where each is published, how to put it together, and the checksum of the outcome.
_STUDIES: dict[str, tuple[str, Callable[[_Fetch], Study], str]] = {
    "screens/drug_pairs": (
        _CELLBOX,
        _drug_pairs,
        "29091174208228106237db91e7593ecda5a51e004b15ade0d7e0f8dfd9f7ae79",
    ),
    "services/petshop_latency": (
        _PETSHOP,
        partial(_petshop, "latency", range(10), range(4)),
        "ad1afebda56b4abc481f783761ad8d2ef4e4c9a4c1abf5ffd7969a03e3d09451",
    ),
    "services/petshop_availability": (
        _PETSHOP,
        partial(_petshop, "availability", range(10, 18), range(4, 8)),
        "7f7d1d44f01d56eff81a75a28c45aea342cb1431d93c8466838121f64ef0dc6f",
    ),
}


def study(name: str, folder: str | os.PathLike[str] | None) -> Study:
    """The study of a name such as `screens/drug_pairs`, from a named folder or by a download."""
    if downloads.named_folder(folder) is not None:
        return _read(downloads.locate(f"{name}/data.csv", folder).parent)
    source, assemble, checksum = _STUDIES[name]
    kept = downloads.cache() / name
    try:
        if (found := _read(kept)).checksum() == checksum:
            return found
    except InputError:
        pass  # not there yet, or damaged
    _write(_download(source, assemble, checksum), kept)
    return _read(kept)


def _download(source: str, assemble: Callable[[_Fetch], Study], checksum: str) -> Study:
    with tempfile.TemporaryDirectory() as scratch:
        try:
            found = assemble(
                lambda file: downloads.download(source + file, Path(scratch), file, None)
            )
            if found.checksum() == checksum:
                return found
        except InputError:
            raise
        except _UNREADABLE:
            pass  # such as a proxy's page in place of a table
    raise InputError(
        f"Cannot download the files of {source}: what arrived has the wrong checksum. Try again, "
        "or name a folder with a copy of the data set in folder= or UTLVCE_PM_DATA."
    )


def _read(folder: Path) -> Study:
    try:
        table = pd.read_csv(folder / "data.csv", index_col="environment").astype(float)
        truth = json.loads((folder / "truth.json").read_text(encoding="utf-8"))
        edges = [(cause, effect) for cause, effect in truth["edges"] or []]
        return Study(table.copy().reset_index(), truth["baseline"], truth["targets"], edges)
    except _UNREADABLE as error:
        raise InputError(f"{folder} is not the data set ({error}). Fetch it again.") from error


def _write(found: Study, folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {folder}: {error.strerror}. Make the cache folder writable, or name a "
            "folder with a copy of the data set in folder= or UTLVCE_PM_DATA."
        ) from error
    truth = {"baseline": found.baseline, "targets": found.targets, "edges": found.edges}
    write_atomically(folder / "truth.json", json.dumps(truth).encode())
    table = found.table.to_csv(index=False, float_format="%.10g")
    write_atomically(folder / "data.csv", table.encode())
