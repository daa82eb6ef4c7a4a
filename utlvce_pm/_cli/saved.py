"""The answer that an earlier `--out` saved."""

from __future__ import annotations

import os
from pathlib import Path

from utlvce_pm._errors import InputError
from utlvce_pm._results.posterior import Posterior
from utlvce_pm._results.result import Result
from utlvce_pm._results.stability import Stability
from utlvce_pm._results.validation import Validation

Answer = Result | Posterior | Stability | Validation
KINDS = ("result", "posterior", "stability", "validation")  # a folder's answer is in KIND.utlvce


def saved_file(given: str) -> str:
    """A folder stands for the one answer in it."""
    folder = os.path.expanduser(given)  # noqa: PTH111 (Path's raises for an unknown user)
    if not os.path.isdir(folder):  # noqa: PTH112 (Path's raises for a name that is too long)
        return given
    found = [file for kind in KINDS if (file := Path(folder, f"{kind}.utlvce")).is_file()]
    if len(found) != 1:
        held = " and ".join(file.name for file in found) or "no result.utlvce"
        raise InputError(f"The folder {given} holds {held}. Name one .utlvce file from --out.")
    return str(found[0])


def best_of(answer: Answer) -> Result:
    return answer if isinstance(answer, Result) else answer.result
