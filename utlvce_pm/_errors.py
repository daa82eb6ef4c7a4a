"""The package's error and warning categories."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parent)


class InputError(ValueError):
    """Data, a graph, a file or an option that cannot be used. The message names the remedy."""


class UtlvceWarning(UserWarning):
    """The base of every warning that this package gives."""


class DataWarning(UtlvceWarning):
    """The data do not look as the model assumes, or part of them was left out."""


class ModelWarning(UtlvceWarning):
    """The fitted model gives reason to doubt the answer."""


class ConvergenceWarning(UtlvceWarning):
    """An optimiser or a sampler stopped before it had settled."""


def warn(notices: Iterable[UtlvceWarning]) -> tuple[str, ...]:
    """Give each warning at the caller's own line, and return the messages for the record."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    messages = []
    for notice in notices:
        warnings.warn(notice, stacklevel=level)
        messages.append(str(notice))
    return tuple(messages)


@contextmanager
def quiet() -> Iterator[None]:
    """For the searches on parts of the data, since that on the whole gives the warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UtlvceWarning)
        yield


def listing(names: Iterable[Hashable], most: int = 8) -> str:
    """Names for a message: `'a', 'b' and 12 more`."""
    shown = [repr(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def unknown_name(name: object, known: Iterable[Hashable], where: str) -> InputError:
    """The error for a name that is not among `known`, with the nearest match if there is one."""
    by_text = {str(candidate): candidate for candidate in known}
    close = difflib.get_close_matches(str(name), by_text, n=1)
    hint = f" Did you mean {by_text[close[0]]!r}?" if close else ""
    return InputError(
        f"Unknown name {name!r} in {where}.{hint} Use one of: {listing(by_text.values(), 20)}."
    )
