"""The error of total effects along the true edges of the `confounded` scenario."""

from __future__ import annotations

import numpy as np

import utlvce_pm as ut
from harness import Row, parser, repeated, show
from scenarios import draw


def trial(seed: int) -> list[Row]:
    truth = draw("confounded", seed)
    found = ut.discover(truth.data, "environment")
    given = ut.select_targets(truth.data, truth.dag, environment="environment")
    rows = []
    for a, b in truth.dag.edges:
        value, effect = truth.effect(a, b), found.effect(a, b)
        slopes = np.linalg.lstsq(truth.data[[a, *truth.dag.pred[a]]], truth.data[b])[0]
        known = given.effect(a, b)
        rows.append(
            {
                "regression": slopes[0] - value,
                "model": known.value - value,
                "covered": abs(known.value - value) <= 1.96 * known.standard_error,
                "distance": max(effect.lower - value, value - effect.upper, 0),
            }
        )
    return rows


if __name__ == "__main__":
    options = parser(__doc__, trials=30).parse_args()
    errors = repeated(trial, options)
    row = {
        "true graph, regression: RMSE": (errors["regression"] ** 2).mean() ** 0.5,
        "true graph, fitted model: RMSE": (errors["model"] ** 2).mean() ** 0.5,
        "within 1.96 standard errors": errors["covered"].mean(),
        "discovered graph: mean distance to the range": errors["distance"].mean(),
    }
    show(f"Effects on {options.trials} problems", [row])
