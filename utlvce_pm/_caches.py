"""Where compiled code is kept, and when it is out of date."""

from __future__ import annotations

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path


@cache
def fingerprint(package: Path = Path(__file__).parent) -> str:
    """Of every source file. A kernel holds code and constants from files other than its own."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def allow_for_a_read_only_home() -> None:
    """PyTensor cannot be imported without a folder to write to, so give it a temporary one."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    home = Path(os.environ.get("HOME", "~")).expanduser()
    is_settled = "pytensor" in sys.modules or "compiledir" in flags or "PYTENSORRC" in os.environ
    if is_settled or os.name == "nt" or os.path.isfile(home / ".pytensorrc"):  # noqa: PTH113
        return
    usual = home / ".pytensor" if os.path.isdir(home / ".pytensor") else home  # noqa: PTH112
    if not (os.path.isdir(usual) and os.access(usual, os.W_OK | os.X_OK)):  # noqa: PTH112
        folder = tempfile.mkdtemp(prefix="utlvce-pm-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder},{flags}".rstrip(",")
        os.environ.setdefault("XDG_CACHE_HOME", folder)  # for ArviZ and matplotlib
