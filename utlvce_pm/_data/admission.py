"""Read a source until it is usable: set spare columns aside, and find every fault at once."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from utlvce_pm._data import spare
from utlvce_pm._data.collector import Collector, Plan
from utlvce_pm._data.options import Options
from utlvce_pm._data.provenance import restored
from utlvce_pm._data.refusals import CurableError, refusal
from utlvce_pm._errors import DataWarning, InputError

_MOST_FAULTS = 20  # each costs another reading

Gather = Callable[[Options, Plan], Collector]
_Made = TypeVar("_Made")


def admitted(gather: Gather, options: Options, finish: Callable[[Collector], _Made]) -> _Made:
    """What `finish` makes of the rows. If it cannot, cures are tried so as to name all faults."""
    try:
        return finish(_without_spares(gather, options, Plan()))
    except CurableError as error:
        faults = [error.with_traceback(None)]
    plan = Plan()
    while len(faults) <= _MOST_FAULTS:
        if faults[-1].leave_out:
            plan = replace(plan, ignored=plan.ignored | set(map(str, faults[-1].leave_out)))
        else:
            options = replace(options, missing="model")
        try:
            collector = _without_spares(gather, options, plan)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)
                finish(collector)
        except CurableError as error:
            faults.append(error.with_traceback(None))
        except InputError as error:
            raise refusal(faults, error) from None
        else:
            raise refusal(faults, collector.variables) from None
    raise refusal(faults[:-1], faults[-1])


def _without_spares(gather: Gather, options: Options, plan: Plan) -> Collector:
    collector = gather(options, plan)
    if not (found := spare.spare_columns(collector)):
        return collector
    del collector  # its rows are not needed beside the next reading's
    names = {str(restored(name)) for name, *_ in found}
    collector = gather(options, replace(plan, ignored=plan.ignored | names))
    collector.set_aside = found
    collector.notices.append(spare.notice(found))
    return collector
