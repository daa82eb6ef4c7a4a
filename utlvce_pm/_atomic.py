"""Write a file so that it is either whole or untouched."""

from __future__ import annotations

import os
import uuid
from pathlib import Path

from utlvce_pm._errors import InputError


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside `path`, then rename, so that a failure or Ctrl-C leaves no partial file."""
    target = Path(path).expanduser()
    partial = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. "
            "Name a file in a folder that exists, has room and may be written to."
        ) from error
