"""How well `discover` recovers the truth in each scenario, and whether it warns when it does not.

A case is a scenario's name, with any of these after it: +no-baseline; +offsets, which moves every
variable in every environment; +variance, for the paper's model; +raw, without `scenarios.OPTIONS`;
+truth, which also counts how often a start at the true graph finds a better score.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from functools import partial

import pandas as pd

import utlvce_pm as ut
from harness import FRESH, Row, cpu_timed, graded, means, parser, repeated, show, warm_up
from scenarios import OPTIONS, draw, with_offsets

POOR = 0.3  # an answer with a greater FDP should carry a warning

_TRIALS = {
    "knockdowns knockouts drugs drift placebos few-rows small hubs paper confounded": 20,
    "outliers skewed missing saturating noisy very-noisy gains doses": 10,
    "feedback feedback-panel pairs": 10,
    "knockdowns+no-baseline drugs+no-baseline paper+no-baseline confounded+offsets": 10,
    "paper-all-targets paper-n100 rescaled no-latents heavy-tails weak-shifts no-targets": 10,
    "dense p50 drugs+variance": 5,
}
CASES = {case: count for cases, count in _TRIALS.items() for case in cases.split()}


def trial(case: str, seed: int) -> Row:
    name, *variants = case.split("+")
    if unknown := set(variants) - {"no-baseline", "offsets", "variance", "raw", "truth"}:
        raise SystemExit(f"{case}: no such variant as {unknown.pop()!r}.\n\n{__doc__}")
    truth = draw(name, seed)
    if "offsets" in variants:
        truth = with_offsets(truth, seed)
    options = {} if "raw" in variants else dict(OPTIONS.get(name, {}))
    if "variance" in variants:
        options["interventions"] = "variance"
    elif "no-baseline" not in variants:
        options["baseline"] = truth.baseline
    result, seconds = cpu_timed(ut.discover, truth.data, "environment", **options)
    row = graded(result, truth) | {
        "pair F1": ut.metrics.intervention_f1(result, truth),
        "edge F1": ut.metrics.edge_f1(result, truth),
        "loop": bool(result.loops),
        "warned": bool(result.warnings),
        "seconds": seconds,
    }
    if "truth" in variants:
        helped = ut.discover(truth.data, "environment", start=truth.dag, **options)
        row["search missed"] = helped.fit.log_posterior > result.fit.log_posterior + 0.25
    print(case, seed, *(f"{value:.4f}" for value in row.values()), file=sys.stderr)
    return row


def cases(options: argparse.Namespace, tables: list[pd.DataFrame]) -> Iterator[Row]:
    for case in options.cases:
        tables.append(table := repeated(partial(trial, case), options, CASES.get(case, 5)))
        yield {"case": case, **means(table), "poor": int((table["FDP"] > POOR).sum())}


if __name__ == "__main__":
    arguments = parser(__doc__, trials=None, first_seed=FRESH)
    arguments.add_argument("cases", nargs="*", default=list(CASES))
    tables: list[pd.DataFrame] = []
    given = arguments.parse_args()
    warm_up()
    show("Means and standard errors", cases(given, tables))
    poor = pd.concat(tables).query("FDP > @POOR")
    print(f"\n{poor['warned'].sum()} of the {len(poor)} answers with FDP above {POOR} warned.")
