"""The entry point: parse, run, and turn failures into a message and an exit status."""

from __future__ import annotations

import io
import os
import signal
import sys
from collections.abc import Sequence

from utlvce_pm._cli.arguments import parser
from utlvce_pm._errors import InputError

_BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the code page
    options = parser().parse_args(argv)
    # Dying at once on `kill` would leave the workers running.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        from utlvce_pm._cli.commands import run  # late, as it loads PyMC

        run(options)
        sys.stdout.flush()
    except InputError as error:
        print(f"utlvce-pm: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit
        return _PIPE_CLOSED
    except BaseException as error:
        if not _stems_from_interrupt(error):
            raise
        print("\nInterrupted.", file=sys.stderr)
        return _INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


def _stems_from_interrupt(error: BaseException | None) -> bool:
    """Compiled code and importing modules wrap a Ctrl-C in errors of their own."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
