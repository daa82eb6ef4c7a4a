"""`load`: open what `save` wrote."""

from __future__ import annotations

import os
from typing import Any

from utlvce_pm._results.archive import DAMAGE, damaged, read_archive
from utlvce_pm._results.posterior import Posterior
from utlvce_pm._results.result import Result
from utlvce_pm._results.stability import Stability
from utlvce_pm._results.validation import Validation

_KINDS: dict[str, Any] = {
    "result": Result,
    "posterior": Posterior,
    "stability": Stability,
    "validation": Validation,
}


def load(path: str | os.PathLike[str]) -> Any:
    """Open a saved `Result`, `Posterior`, `Stability` or `Validation`. Nothing in it is run."""
    kind, version, contents = read_archive(path)
    try:
        return _KINDS[kind]._from_contents(contents, version)
    except DAMAGE as error:
        raise damaged(path) from error
