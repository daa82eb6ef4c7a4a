"""The saved file: a ZIP of one JSON document and NumPy arrays. docs/saving.md describes it."""

from __future__ import annotations

import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from utlvce_pm._atomic import write_atomically
from utlvce_pm._errors import InputError

FORMAT, VERSION = "utlvce-pm", 3
_DOCUMENT = "contents.json"


def write_archive(path: str | os.PathLike[str], kind: str, contents: Mapping[str, Any]) -> None:
    """`contents` may nest dicts, lists, tuples, plain values and arrays."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:

        def encoded(value: Any, name: str) -> Any:
            if isinstance(value, np.ndarray):
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, value, allow_pickle=False)
                return {"$array": f"{name}.npy"}
            if isinstance(value, Mapping):
                return {key: encoded(part, f"{name}/{key}") for key, part in value.items()}
            if isinstance(value, list | tuple):
                parts = [encoded(part, f"{name}/{k}") for k, part in enumerate(value)]
                return {"$tuple": parts} if isinstance(value, tuple) else parts
            return value.item() if isinstance(value, np.generic) else value

        document = {"format": FORMAT, "format_version": VERSION, "kind": kind}
        document[kind] = encoded(contents, kind)
        archive.writestr(_DOCUMENT, json.dumps(document, indent=1, default=str))
    write_atomically(path, buffer.getvalue())


def read_archive(path: str | os.PathLike[str]) -> tuple[str, int, dict[str, Any]]:
    """The kind, the format's version, and the contents that `write_archive` was given."""
    file = Path(path).expanduser()
    try:
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from error
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            text = archive.read(_DOCUMENT)
            head = json.loads(text)
            if head["format"] != FORMAT:
                raise KeyError(FORMAT)
            if head["format_version"] > VERSION:
                raise InputError(
                    f"{file} has format version {head['format_version']}, and this release reads "
                    f"up to version {VERSION}. Upgrade utlvce-pm to open it."
                )

            def decoded(entry: dict[str, Any]) -> Any:
                if "$array" in entry:
                    return np.load(io.BytesIO(archive.read(entry["$array"])), allow_pickle=False)
                return tuple(entry["$tuple"]) if "$tuple" in entry else entry

            contents = json.loads(text, object_hook=decoded)[head["kind"]]
            return head["kind"], head["format_version"], contents
    except InputError:
        raise
    except (*DAMAGE, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise damaged(file) from error


DAMAGE = (KeyError, IndexError, TypeError, ValueError, AttributeError)


def damaged(path: str | os.PathLike[str]) -> InputError:
    return InputError(
        f"{path} is damaged, or was not written by `save`. Restore it from a copy, or run the "
        "analysis again. For measurements use `read`, and for a graph `read_graph`."
    )
