"""Ways in which usable data depart from the model, each worded with advice.

A warning needs a departure that is both large and beyond chance, so clean data raise none.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from utlvce_pm._data.collector import Collector
from utlvce_pm._data.names import marked
from utlvce_pm._data.rows import Rows
from utlvce_pm._data.summary_rows import closing_mean
from utlvce_pm._data.table_checks import Table, about_table
from utlvce_pm._data.tally import Shape
from utlvce_pm._data.transforms import choose_logs
from utlvce_pm._errors import listing

LABEL_LIKE = re.compile(
    r"(env|environment|condition|context|regime|domain|batch|group|site|experiment)s?"
    r"[ _.]?(id|code|label|index)?",
    re.IGNORECASE,
)


def about_rows(collector: Collector, table: Table, shape: Shape) -> Iterator[str]:
    """The warnings that need more than means and covariances."""
    variables, total = collector.variables, sum(collector.sizes.values())
    levels = collector.reduction.levels
    yield from about_table(table)
    few = {j: len(seen) for j, seen in levels.items() if seen and total >= 5 * len(seen)}
    if len(collector.sizes) == 1 and collector.options.environment is None:
        named = [name for name in variables if LABEL_LIKE.fullmatch(str(name))]
        if suspects := named or [variables[j] for j in few]:
            yield (
                f"Column {listing(suspects)} is used as a variable but looks like a label. If it "
                f"marks the environments, pass environment={suspects[0]!r} (--environment)."
            )
    varies = np.any([t.low < t.high for t in collector.reduction.tallies.values()], axis=0)
    binary = [j for j, count in few.items() if count == 2 and varies[j] and not table.groupings[j]]
    if binary:
        yield (
            f"Column {listing(variables[j] for j in binary)} is binary, and the model is for "
            "continuous variables, so its edges are unreliable. If it marks which side of a "
            "threshold a quantity is on, pass ranks=True (--ranks). If it is a treatment that acts "
            "by being given, keep it, and name what follows it in tiers=. Otherwise name it in "
            "covariates= (--covariates), or let it define the environments."
        )
    yield from _codes(collector)
    if shape.rows:
        explained = table.counters | table.groupings
        explained[[*binary, *(j for j, _ in collector.reduction.codes)]] = True
        yield from _tails(collector, table, shape, explained)
        if collector.options.serial is False:
            yield from _autocorrelation(variables, shape, table.counters | table.groupings)


def about_design(sizes: np.ndarray, p: int) -> Iterator[str]:
    if len(sizes) == 1:
        yield (
            "The data are a single environment, so no intervention targets and only the ordinary "
            "Markov equivalence class can be found. If the rows come from several conditions, "
            "name their column with environment= (--environment) or pass one table for each."
        )
    elif 2 * sizes.sum() < p:
        yield (
            f"{sizes.sum():,} rows say little about the edges among {p:,} variables: choose fewer "
            "with columns= (--columns). If the table has its variables in rows, read it with "
            "transpose=True (--transpose)."
        )


def about_steps(variables: Sequence[Hashable], constant: np.ndarray) -> Iterator[str]:
    if len(constant) > 1 and (steps := constant.all(axis=0)).any():
        yield (
            f"Column {marked(variables, steps)} is constant within each environment, and is taken "
            "for a reading that is flat until it is disturbed. If it describes the environments, "
            "as a dose does, it will take the blame for their effects: leave it out with columns= "
            "(--columns)."
        )


def about_twins(twins: Sequence[Hashable]) -> str:
    return (
        f"Column {listing(twins)} repeats another within each environment, with an offset that "
        "differs between them. That is taken for an intervention on one of the two. If the column "
        "is computed from the other, leave it out with columns= (--columns)."
    )


def means_only(
    variables: Sequence[Hashable],
    sizes: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    kurtosis: np.ndarray,
) -> str | None:
    """The warning, for the paper's model alone, that it can learn little from these changes."""
    if len(sizes) == 1 or not variances.all():
        return None
    freedom = sizes - 1
    unbiased = variances * (sizes / freedom)[:, None]
    pooled = freedom @ unbiased / freedom.sum()
    between = sizes @ (means - sizes @ means / sizes.sum()) ** 2 / pooled
    bartlett = freedom @ np.log(pooled / unbiased) / (1 + np.maximum(kurtosis, 0) / 2)
    k, p = len(sizes) - 1, len(variables)
    # The pooled variance is itself uncertain: this is the likelihood-ratio form of the F test.
    evidence = freedom.sum() * np.log1p(between / freedom.sum())
    moved = (evidence > _chi_square_bound(k, 1e-4 / p)) & (np.ptp(means, axis=0) > pooled**0.5 / 4)
    rescaled = (bartlett > _chi_square_bound(k, 1e-2 / p)) & (
        unbiased.max(axis=0) > 1.15 * unbiased.min(axis=0)
    )
    if not moved.any() or rescaled.any():
        return None
    return (
        f"The environments differ in mean ({marked(variables, moved)}) but hardly in variance. "
        "This model uses only changes in variance, so expect few targets and many open "
        "directions; ut.discover with interventions='any' uses shifts in mean too."
    )


def about_closing_rows(rows: Mapping[Hashable, Rows]) -> Iterator[str]:
    found = {name: i for name, part in rows.items() if (i := closing_mean(part.values)) is not None}
    for name, place in list(found.items())[:1]:
        others = f" So does a row of {listing(list(found)[1:])}." if len(found) > 1 else ""
        yield (
            f"Row {rows[name].take(np.array([place])).names()[0]!r} of environment {name!r} equals "
            f"the mean of the rows above it.{others} If the table closes with summary statistics, "
            "delete them: they were read as observations."
        )


def about_collinearity(
    variables: Sequence[Hashable], least: float, involved: np.ndarray, freedom: int
) -> Iterator[str]:
    if least < 1e-6 and freedom >= 2 * len(variables):
        yield (
            f"Columns {marked(variables, involved)} are almost collinear, as a rounded total or "
            "copy would be. If one is computed from the others, leave it out with columns= "
            "(--columns)."
        )


def _codes(collector: Collector) -> Iterator[str]:
    piles = collector.reduction.codes
    if not piles:
        return
    columns = dict.fromkeys(collector.variables[j] for j, _ in piles)
    codes = [f"{code:.15g}" for code in sorted({code for _, code in piles})][:8]
    policy = " with missing='model' (--missing model)" * (collector.options.missing == "refuse")
    yield (
        f"Column {listing(columns)} holds {' or '.join(codes)} in {piles.total():,} cells, far "
        "from the other values, as a code for a missing value would be. If it is one, pass "
        f"missing_values=[{', '.join(codes)}] (--missing-values={','.join(codes)}){policy}."
    )


def _tails(
    collector: Collector, table: Table, shape: Shape, explained: np.ndarray
) -> Iterator[str]:
    n = shape.rows
    skew, kurtosis = shape.skew / n, shape.kurtosis / n
    odd = (np.abs(skew) > 1.5 + 3 * np.sqrt(6 / n)) | (kurtosis > 5 + 5 * np.sqrt(24 / n))
    odd[explained] = False
    if not odd.any():
        return
    options, tallies = collector.options, collector.reduction.tallies
    amounts = np.all([part.low >= 0 for part in tallies.values()], axis=0)
    if options.log is True or options.arcsinh or (options.log and amounts[odd].all()):
        advice = "Transforming did not cure this: look for a detection limit or a mixture"
    elif not options.log and table.logs_already[odd].all():
        advice = (
            "The values look like logs already, so do not log them again; where most are zero, "
            "leave the variable out with columns= (--columns)"
        )
    elif not options.log and _logs_would_help(table, odd & amounts & (skew > 0)):
        advice = "Take logs: pass log='auto' (--log auto) where the data are first read"
    elif np.abs(skew[odd]).max() > 1.5:
        advice = "Logs cannot help these values; arcsinh= (--arcsinh) or a transform of yours may"
    else:
        advice = "Treat the weaker findings with care"
    if options.ranks:
        advice = "Ranks did not cure this: look for a mixture within the environments"
    else:
        advice += ". If only the order of the values can be trusted, pass ranks=True (--ranks)"
    if options.outliers == "keep":
        advice += ". If some rows are failed measurements, leave out outliers='keep'"
    yield (
        f"Strong skew or heavy tails in column {marked(collector.variables, odd)} (skewness up "
        f"to {np.abs(skew[odd]).max():.1f}, excess kurtosis up to {kurtosis[odd].max():.1f}) "
        f"let a few rows decide the answer. {advice}."
    )


def _logs_would_help(table: Table, columns: np.ndarray) -> bool:
    """Values far from zero, as logs of intensities are, stay as skewed when logged."""
    columns = columns & ~table.logs_already
    if not columns.any():
        return False
    values = table.values[:, columns]
    wide = np.nanmax(values, axis=0) > 3 * np.nanmin(values, axis=0)
    chosen = choose_logs([rows[:, columns] for rows in table.blocks.values()], np.nanmin(values, 0))
    return bool(wide[list(chosen.offsets)].any())


def _autocorrelation(
    variables: Sequence[Hashable], shape: Shape, explained: np.ndarray
) -> Iterator[str]:
    lag_one = np.abs(shape.autocorrelation) / shape.rows
    strong = (lag_one > max(0.5, 4.5 / np.sqrt(shape.rows))) & ~explained
    if strong.any():
        yield (
            f"Rows are strongly autocorrelated in column {marked(variables, strong)} (up to "
            f"{min(lag_one[strong].max(), 1):.2f} at lag 1). The model takes rows as "
            "independent, so it will overstate the evidence. For a time series pass serial=True "
            "(--serial); if the rows are merely sorted, ignore this."
        )


def _chi_square_bound(freedom: int, chance: float) -> float:
    """A value that a chi-square exceeds with at most this chance (Laurent and Massart)."""
    x = -np.log(chance)
    return float(freedom + 2 * np.sqrt(freedom * x) + 2 * x)
