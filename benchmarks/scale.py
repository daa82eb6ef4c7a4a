"""Time and peak memory against variables, environments and rows, each case in its own process."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

import utlvce_pm as ut
from harness import Row, graded, peak_megabytes, show, timed, warm_up
from scenarios import draw

SWEEPS: dict[str, list[tuple[int, str, dict[str, Any]]]] = {
    "variables": [
        (20, "confounded", {}),
        (50, "p50", {}),
        (100, "p50", {"p": 100, "density": 2.1 / 99}),
        (200, "p200", {}),
    ],
    "environments": [(m, "confounded", {"n_environments": m}) for m in (2, 5, 20, 100)],
    "rows": [(5 * n, "confounded", {"rows": n}) for n in (100, 1000, 10_000, 100_000)],
}


def discovered(scenario: str, changes: dict[str, Any]) -> Row:
    warm_up()
    truth = draw(scenario, 0, **changes)
    result, seconds = timed(ut.discover, truth.data, "environment")
    return {"seconds": seconds, "peak MB": peak_megabytes(), **graded(result, truth)}


def streamed(path: Path) -> Row:
    seconds = timed(ut.read, path, "environment")[1]
    return {"file MB": path.stat().st_size / 2**20, "seconds": seconds, "peak MB": peak_megabytes()}


def write(path: Path, rows: int) -> None:
    writer = pa.csv.CSVWriter if path.suffix == ".csv" else pa.parquet.ParquetWriter
    block = pa.Table.from_pandas(draw("paper", 0, p=10, rows=20_000).data.round(6))
    with writer(path, block.schema) as file:
        for _ in range(rows // len(block)):
            file.write_table(block)


def apart(task: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(task, *arguments).result()


def files() -> Iterator[Row]:
    for suffix in ("csv", "parquet"):
        for rows in (10**6, 10**7):
            with tempfile.TemporaryDirectory() as folder:
                apart(write, path := Path(folder, f"long.{suffix}"), rows)
                yield {"format": suffix, "rows": f"{rows:,}", **apart(streamed, path)}


def relative(rows: Iterator[Row]) -> Iterator[Row]:
    first = None
    for row in rows:
        first = first or row["seconds"]
        yield {**row, "time over the first": row["seconds"] / first}


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("parts", nargs="*", default=[*SWEEPS, "files"])
    for part in options.parse_args().parts:
        if part == "files":
            show("Reading ten variables", relative(files()))
        else:
            cases = ({part: f"{n:,}", **apart(discovered, *case)} for n, *case in SWEEPS[part])
            show(f"One search against {part}", relative(cases))
