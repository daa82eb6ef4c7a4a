"""Import the library of one file format, or say which extra installs it."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from typing import Any

from utlvce_pm._errors import InputError


def library(module: str, extra: str, path: Path) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"Reading {path} needs the package {module}, which the extra {extra!r} installs: "
            f'pip install "utlvce-pm[{extra}]".'
        ) from error


def damaged(path: Path, kind: str, error: object) -> InputError:
    """These libraries have no one class of error for a file that they cannot parse."""
    return InputError(
        f"Cannot read {path} as {kind} ({error}). Check that the file is whole, or export it again."
    )
