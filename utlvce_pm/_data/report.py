"""Say what gathering did to the data: as a record for results, and as warnings."""

from __future__ import annotations

from typing import Any

import numpy as np

from utlvce_pm._data import provenance
from utlvce_pm._data.collector import Collector
from utlvce_pm._data.names import marked
from utlvce_pm._data.provenance import stored
from utlvce_pm._errors import listing


def record(collector: Collector) -> dict[str, Any]:
    """The entries that `provenance` describes, of a finished collector."""
    options, variables, reduction = collector.options, collector.variables, collector.reduction
    tallies = [(name, reduction.tallies[name]) for name in collector.sizes]
    cells = sum(part.size for _, part in tallies) * len(variables)
    gaps = cells - int(sum(part.observed.sum() for _, part in tallies))
    outliers = [(name, reduction.outliers.get(name)) for name in collector.sizes]
    entries = collector.transforms.record(variables) | reduction.design
    entries |= {
        "outliers": [
            [stored(n), len(rows), list(map(stored, rows))] for n, rows in outliers if rows
        ],
        "set_aside": collector.set_aside,
        "keep_outliers": options.outliers == "keep",
        "columns": options.columns is not None,
        "layer": options.layer,
        "changes": options.changes,
        "missing": options.missing != "refuse" and options.missing,
        "missing_values": [[stored(name), code] for name, code in options.missing_values],
        "dropped": collector.dropped.total(),
        "modelled": gaps and [gaps, cells],
        "unmeasured": [
            [stored(name), [stored(variables[j]) for j in np.flatnonzero(part.observed == 0)]]
            for name, part in tallies
            if not part.observed.all()
        ],
    }
    return {key: value for key, value in entries.items() if value}


def notices(collector: Collector, entries: provenance.Record) -> list[str]:
    """What was left out or guessed, in words."""
    found = [
        notice.format(listing(dict.fromkeys(files))) for notice, files in collector.notes.items()
    ]
    found += dict.fromkeys([*collector.notices, *collector.reduction.notices])
    if dropped := collector.dropped.total():
        places = [
            f"{count:,} without an environment" if name is None else f"{count:,} in {name!r}"
            for name, count in collector.dropped.most_common(8)
        ]
        more = ", ..." if len(collector.dropped) > len(places) else ""
        found.append(
            f"Dropped {dropped:,} of {dropped + sum(collector.sizes.values()):,} rows for missing "
            f"or infinite values ({', '.join(places)}{more})."
        )
    if "outliers" in entries:
        found.append(
            f"{provenance.outlier_sentence(entries)} The data's `outliers` table lists them all; "
            "outliers='keep' (--outliers keep) keeps them."
        )
    together = collector.reduction.together
    if np.ndim(together) and collector.plan.pool is None and not together.all():
        first = int((~together).sum(axis=0).argmax())
        found.append(
            f"No row has both {collector.variables[first]!r} and "
            f"{marked(collector.variables, ~together[first])}, so the data cannot show an edge "
            "between them. If they are one variable, give it one name."
        )
    return found
