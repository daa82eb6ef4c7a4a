"""Input that can be read again without some conditions, so that nothing is learnt from them."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from utlvce_pm._data import provenance
from utlvce_pm._data.admission import Gather, admitted
from utlvce_pm._data.collector import Collector, Plan
from utlvce_pm._data.environments import (
    Environments,
    alike,
    as_environments,
    one_by_one,
    read_alike,
)
from utlvce_pm._data.memory import collect
from utlvce_pm._data.names import positions
from utlvce_pm._data.options import Labels, Options
from utlvce_pm._data.tally import Shape, tally
from utlvce_pm._errors import InputError

Split = tuple[Environments, dict[Hashable, Environments]]  # the rest, and each held-out condition


@dataclass(frozen=True)
class Source:
    whole: Environments
    gather: Gather | None  # None where the data came as statistics
    options: Options

    @classmethod
    def of(cls, data: Any, environment: Labels, given: Mapping[str, Any]) -> Source:
        if isinstance(data, Source):
            return data
        if isinstance(data, Environments):
            _refuse_what_was_learnt(data)
            return cls(as_environments(data, environment, **given), None, Options())
        tables = list(data) if isinstance(data, Iterator) else data
        whole = Environments(tables, environment, **given)
        return cls(whole, partial(collect, tables), Options.checked(environment, given))

    def split(self, held_out: Collection[Hashable]) -> Split:
        """The rest are read as if they were all, and the held-out rows as new rows for a result."""
        others = [name for name in self.whole.names if name not in held_out]
        if self.gather is None:
            rest, new = _subset(self.whole, others), _subset(self.whole, held_out)
        else:
            without = partial(_gathered_without, self.gather)
            rest = admitted(partial(without, held_out), self.options, Environments._from_collector)
            new = read_alike(partial(without, others), *alike(rest, self.options.environment, True))
        parts = list(one_by_one(new, rest).values())
        places = positions(held_out, new.names, "the held-out conditions")
        return rest, {name: parts[e] for name, e in zip(held_out, places, strict=True)}


def _gathered_without(
    gather: Gather, names: Iterable[Hashable], options: Options, plan: Plan
) -> Collector:
    return gather(options, replace(plan, left_out=frozenset(map(str, names))))


def _subset(data: Environments, names: Collection[Hashable]) -> Environments:
    kept, kurtosis = positions(names, data.names, "the conditions"), data._kurtosis
    if data._rows is not None:  # it is pooled over the conditions
        shapes = (tally(data._rows[e]).shape for e in kept)
        kurtosis = reduce(Shape.__add__, shapes).noise_kurtosis()
    roots = [data._root(e) for e in kept]
    made = Environments._from_roots(
        data.variables, names, data.sizes[kept], data.means[kept], roots, kurtosis
    )
    return made._with(_observed=np.array(data._observed[kept]), _provenance=data._provenance)


def _refuse_what_was_learnt(data: Environments) -> None:
    record = data._provenance
    learnt = [f"{key}=" for key in provenance.design(record)]
    if "modelled" in record:
        learnt.append("missing='model'")
    offsets = [offset for _, offset in record.get("logged", ())]
    if any(offsets) or 0 < len(offsets) < len(data.variables):
        learnt.append("log='auto'")
    if learnt:
        raise InputError(
            f"These data were read with {', '.join(learnt)}, which learnt from every condition, so "
            "none can be held out. Give validate the table itself with those options, or the "
            "files to the command utlvce-pm validate."
        )
