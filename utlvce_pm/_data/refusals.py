"""Faults of the input that an option would cure, and one error for all of them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

from utlvce_pm._errors import InputError, listing

_MOST_SPELT_OUT = 100


class CurableError(InputError):
    """Leaving out these columns would cure it; or, if there are none, `missing="model"`."""

    def __init__(
        self, message: str, leave_out: Iterable[Hashable] = (), is_choice: bool = False
    ) -> None:
        super().__init__(message)
        self.leave_out = tuple(leave_out)
        self.is_choice = is_choice  # other columns would do, so the message names none


def refusal(
    faults: Sequence[CurableError], variables: Sequence[Hashable] | InputError
) -> InputError:
    """`variables` are those that were usable once all was cured, or else what still was wrong."""
    reasons = [str(fault) for fault in faults]
    if isinstance(variables, InputError):
        return InputError(_numbered([*reasons, str(variables)]))
    if len(faults) == 1 and not faults[0].is_choice:
        return InputError(reasons[0])
    keywords, flags = [], []
    if left_out := [name for fault in faults for name in fault.leave_out]:
        if len(variables) <= _MOST_SPELT_OUT:
            keywords.append(f"columns={list(variables)!r}")
        else:
            keywords.append(f"columns= with all but {listing(left_out, len(left_out))}")
        flags.append("--columns")
    if not all(fault.leave_out for fault in faults):
        keywords.append("missing='model'")
        flags.append("--missing model")
    call = f"The same call works with {', '.join(keywords)} ({', '.join(flags)})."
    return InputError(f"{_numbered(reasons)}\n{call}")


def _numbered(reasons: Sequence[str]) -> str:
    if len(reasons) == 1:
        return reasons[0]
    lines = (f"{k}. {reason}" for k, reason in enumerate(reasons, 1))
    return "\n".join([f"The data cannot be used, for {len(reasons)} reasons.", *lines])
