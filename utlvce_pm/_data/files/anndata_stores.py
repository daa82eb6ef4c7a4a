"""Open an AnnData: an .h5ad file, whose main matrix stays on disk, or a Zarr folder."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from utlvce_pm._data.files.extras import damaged, library


def is_zarr(path: Path) -> bool:
    marks = (".zgroup", ".zarray", "zarr.json")
    return path.is_dir() and (path.suffix == ".zarr" or any((path / m).exists() for m in marks))


@contextmanager
def open_anndata(path: Path) -> Iterator[Any]:
    anndata = library("anndata", "anndata", path)
    try:
        adata = anndata.read_zarr(path) if path.is_dir() else anndata.read_h5ad(path, backed="r")
    except Exception as error:
        kind = "an AnnData in Zarr" if path.is_dir() else "an AnnData (.h5ad) file"
        raise damaged(path, kind, error) from error
    try:
        yield adata
    finally:
        if adata.isbacked:
            adata.file.close()
