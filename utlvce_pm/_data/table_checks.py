"""Signs that a table is not what it is taken for: one function a fault, each on a sample of rows.

The values are as they were read, before any transform. Like `diagnostics`, a check speaks only
when chance can hardly explain what it sees, so clean data raise none.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from utlvce_pm._data import limits
from utlvce_pm._data.design.columns import GROUPING
from utlvce_pm._data.names import marked
from utlvce_pm._data.options import Options
from utlvce_pm._errors import listing

_LEAVE_OUT = "Leave it out with columns= (--columns)"
_IDENTIFIER = re.compile(
    r"(.*[ _.])?(id|index|idx)|(.*[ _.])?(image|object|cell|event|row|sample|record|frame|serial"
    r"|subject|patient|track|spot|roi)[ _.]?(number|num|no|nr|id|#)",
    re.IGNORECASE,
)
_REPLICATE = re.compile(
    r"(.*[ _.-])?(rep(licate)?|sample|gsm|[sed]rr|control|ctrl|treated|wt|ko)[ _.-]?\d+",
    re.IGNORECASE,
)
_TOTALS = np.array([1, 100, 1e3, 1e4, 1e6])
_LARGEST_LOG = 20.0  # of counts, in any usual base


@dataclass(frozen=True)
class Table:
    variables: Sequence[Hashable]
    blocks: dict[Hashable, np.ndarray]
    options: Options
    has_conditions: bool

    @cached_property
    def values(self) -> np.ndarray:
        return np.concatenate(list(self.blocks.values()))

    @cached_property
    def complete(self) -> np.ndarray:
        has_gap = np.isnan(self.values).any(axis=1)
        return self.values[~has_gap] if has_gap.any() else self.values

    @cached_property
    def whole(self) -> np.ndarray:
        return np.asarray(~(self.values > np.floor(self.values)).any(axis=0))

    @cached_property
    def amounts(self) -> np.ndarray:
        return np.asarray(~(self.values < 0).any(axis=0))

    def named(self, pattern: re.Pattern[str]) -> np.ndarray:
        return np.array([bool(pattern.fullmatch(str(name))) for name in self.variables])

    @cached_property
    def counters(self) -> np.ndarray:
        """Columns that go up in even steps, or whole numbers that are named as identifiers."""
        steps = np.concatenate([np.diff(rows[:2_000], axis=0) for rows in self.blocks.values()])
        called = self.whole & self.named(_IDENTIFIER) & ~self.named(GROUPING)
        if len(steps) < 20 or self.options.columns is not None:
            return called & (self.options.columns is None)
        ups, falls = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
        if (ups <= 2.5 * falls).all():  # too few, even if all were even
            return called
        rises = np.where(steps > 0, steps, np.nan)[:5_000]
        usual = np.sort(rises, axis=0)[(rises > 0).sum(axis=0) // 2 - 1, np.arange(rises.shape[1])]
        even = np.isclose(steps, usual, rtol=1e-6, atol=0).sum(axis=0)
        # A number that several rows share, such as an image's, only ever goes up.
        creeps = self.whole & (falls == 0) & (even >= 8) & (even > 0.9 * ups)
        counts = (even > 0.7 * len(steps)) & (even > 2.5 * falls)
        return counts | creeps | called

    @cached_property
    def groupings(self) -> np.ndarray:
        """Whole numbers that are named as batches, or that deal measurements into equal groups."""
        found = self.whole & self.named(GROUPING)
        if len(self.complete) >= 100 and self.whole.mean() <= 1 / 3:
            for j in np.flatnonzero(self.whole & ~found):
                levels, counts = np.unique(self.complete[:, j], return_counts=True)
                is_numbered = levels[0] in (0, 1) and (np.diff(levels) == 1).all()
                is_even = np.abs(counts - counts.mean()).max() < 3 * np.sqrt(counts.mean())
                found[j] = is_numbered and is_even and 3 <= len(levels) <= len(self.complete) / 20
        return found & ~self.counters & (self.options.columns is None)

    @cached_property
    def logs_already(self) -> np.ndarray:
        """Columns that are called logs, or that look like log(1 + count)."""
        texts = [f"{name} {self.options.layer}" for name in self.variables]
        called = [bool(re.search(r"(?<![a-z])(log|ln\b|lfc)", t, re.IGNORECASE)) for t in texts]
        found, highest = np.array(called), np.fmax.reduce(self.values)
        if self.amounts.all() and highest.max() < _LARGEST_LOG and (self.values == 0).mean() > 0.02:
            positive = np.nansum(self.values, axis=0) / np.maximum((self.values > 0).sum(axis=0), 1)
            found |= ~self.whole & (highest < 7 * positive)  # a log has no long tail
        return found


def about_table(table: Table) -> Iterator[str]:
    checks = (_transposed, _counters, _groupings, _duplicates, _shares, _zeros)
    with np.errstate(all="ignore"):
        return iter([message for check in checks for message in check(table)])


def _transposed(table: Table) -> Iterator[str]:
    """Samples agree on which genes are high, so as columns they are all alike."""
    rows, p = table.complete[:2_000], len(table.variables)
    by_name = table.named(_REPLICATE).mean() > 0.5
    if p < 3 - by_name or len(rows) < max(10, p):
        return
    rows = np.log1p(rows) if table.amounts.all() and rows.max() > 50 * np.median(rows) else rows
    means, spreads = rows.mean(axis=0), rows.std(axis=0)
    alike = np.ptp(means) < spreads.min() / 3 and spreads.max() < 1.25 * spreads.min()
    alike = alike and means.min() > spreads.max() / 2
    if not (alike or by_name):
        return
    correlations = np.corrcoef(rows.T)[np.triu_indices(p, 1)]
    if (alike and correlations.min() > 0.7) or (by_name and np.median(correlations) > 0.4):
        yield (
            f"Columns {listing(table.variables, 4)} look like replicates or samples, and were "
            f"taken for variables. {limits.TRANSPOSED}"
        )


def _counters(table: Table) -> Iterator[str]:
    if table.counters.any():
        yield (
            f"Column {marked(table.variables, table.counters)} looks like a counter or an "
            f"identifier. Used as a variable, it makes false targets and edges. {_LEAVE_OUT}; "
            "or, if it is the time, name it in serial= (--serial)."
        )


def _groupings(table: Table) -> Iterator[str]:
    # Of a lone table, such a column may be the environment, and `diagnostics` says so.
    if table.groupings.any() and table.has_conditions:
        yield (
            f"Column {marked(table.variables, table.groupings)} looks like the number of a batch "
            f"or group, and is used as a variable. To adjust for it, name it in covariates= "
            "(--covariates), as text unless it is called batch, plate, donor or the like. "
            "Otherwise leave it out with columns= (--columns)."
        )


def _duplicates(table: Table) -> Iterator[str]:
    """Rows that are equal by chance have many near misses, and copies have none."""
    used = np.flatnonzero(~table.counters)
    if len(used) < 2 or len(np.unique(table.values[:, used[0]])) == len(table.values):
        return
    values = table.values[:, used] + 0.0  # -0.0 is 0.0
    owners = np.repeat(np.arange(len(table.blocks)), [len(b) for b in table.blocks.values()])
    odd = np.random.default_rng(0).integers(2**63, size=len(used), dtype=np.uint64) * 2 + 1
    terms = pd.util.hash_array(values.ravel()).reshape(values.shape) * odd
    keys = terms.sum(axis=1)
    if not pd.Index(keys).has_duplicates:
        return
    # A row of resting values, such as an empty cell's zeros, repeats without being a copy.
    distinct = values[~pd.Index(keys).duplicated()]
    tallies = [np.unique(column, return_counts=True) for column in distinct.T]
    resting = [
        levels[n.argmax()] if n.max() > len(distinct) / 4 else np.nan for levels, n in tallies
    ]
    telling = ((values != resting) & ~np.isnan(values)).sum(axis=1) >= 2
    keys, terms, owners = keys[telling], terms[telling], owners[telling]
    copies = pd.Index(keys).duplicated()
    count = int(copies.sum())
    if count < max(1, len(values) / 100):
        return
    widest = np.argsort([-len(levels) for levels, _ in tallies])[:20]
    near = max(int(pd.Index(keys - terms[:, j]).duplicated().sum()) - count for j in widest)
    chance = len(values) ** 2 * np.prod([((n / n.sum()) ** 2).sum() for _, n in tallies])
    firsts = owners[np.unique(keys, return_index=True)[1][np.unique(keys, return_inverse=True)[1]]]
    if chance < (0.1 if count >= 10 else 1e-6) * count and 4 * near <= count:
        involved = np.isin(np.arange(len(table.blocks)), [*owners[copies], *firsts[copies]])
        yield (
            f"{count:,} of {len(values):,} rows examined are exact duplicates of earlier rows, in "
            f"environment {marked(list(table.blocks), involved)}. Copies count as new evidence, "
            "and make false edges and hidden causes. Keep each row once, as "
            "DataFrame.drop_duplicates does, and look for a file or a join that repeats them."
        )


def _shares(table: Table) -> Iterator[str]:
    """All the amounts, or those of the tightest linear relation, add up to one total."""
    columns = np.flatnonzero(table.amounts & ~table.counters & ~table.groupings)
    rows = table.complete[:5_000, columns]
    if len(columns) < 2 or len(rows) < 10 or not (spreads := rows.std(axis=0)).all():
        return
    candidates = [np.ones(len(columns), dtype=bool)]
    if 2 * len(columns) < len(rows) and len(columns) <= 200 and np.isfinite(spreads).all():
        weights = np.linalg.eigh(np.corrcoef(rows.T))[1][:, 0]
        candidates.append(np.abs(weights) > 0.02 * np.abs(weights).max())
    for parts in candidates:
        totals = rows[:, parts].sum(axis=1)
        total = np.median(totals)
        slack = np.quantile(np.abs(totals - total), 0.9) / np.linalg.norm(spreads[parts])
        is_customary = (np.abs(total / _TOTALS - 1) < 0.02).any()
        if slack < (0.2 if is_customary else 0.01) and parts.sum() > 1:
            yield (
                f"Columns {listing(table.variables[j] for j in columns[parts])} add up to about "
                f"{total:.4g} in every row, so they are shares of a total, such as percentages. "
                "When one rises the others must fall, which makes false edges and targets, also "
                "after logs. Use the amounts behind them, or the logs of their ratios to one part "
                "that nothing disturbs."
            )
            return


def _zeros(table: Table) -> Iterator[str]:
    """True zeros, of counts or at a detection limit, have small readings next to them."""
    is_zero = table.values == 0
    candidates = table.amounts & (is_zero.sum(axis=0) >= 2) & ~table.counters
    if not candidates.any():
        return
    # An intervention may hold a variable at zero.
    held = np.concatenate(
        [np.broadcast_to((b == 0).mean(axis=0) > 0.8, b.shape) for b in table.blocks.values()]
    )
    is_zero &= ~held
    share = is_zero.mean(axis=0)
    # Scaled counts have a gap above zero too, but then the rarer ones are mostly zero.
    is_sparse = (share > 0.3).any()
    found = np.zeros(len(candidates), dtype=bool)
    for j in np.flatnonzero(candidates & (is_zero.sum(axis=0) >= 2)):
        positive = table.values[:, j][table.values[:, j] > 0]
        if len(np.unique(positive)) < 20:
            continue
        least, (low, middle, high) = positive.min(), np.quantile(positive, [0.1, 0.5, 0.9])
        zeros, nearest = is_zero[:, j].sum(), np.sum(positive <= 2 * least)
        if table.whole[j] and least < 10:
            continue
        is_small = least < _LARGEST_LOG / 2
        stands_apart = least > (1 + is_small) * (high - low) and share[j] >= 0.005
        # Lognormal amounts fade out above zero. Values cut off at zero would reach down to it.
        is_lognormal = (
            high - middle > 1.3 * (middle - low) and middle / low < (high / middle) ** 1.25
        )
        reaches = len(positive) * least < 60 * low and len(positive) < 250
        fades = is_lognormal and not reaches and middle > 3 * least
        fades = fades and zeros >= max(5, nearest / 2, len(is_zero) / 100)
        found[j] = (stands_apart or fades) and not (is_sparse and is_small)
    if found.any():
        policy = " with missing='model' (--missing model)" * (table.options.missing == "refuse")
        yield (
            f"Column {marked(table.variables, found)} holds zeros in "
            f"{is_zero[:, found].mean():.0%} of its cells, well apart from the other values. If "
            "zero stands for 'not measured', it hides targets and makes false hidden causes: pass "
            f"missing_values=[0] (--missing-values 0){policy}."
        )
