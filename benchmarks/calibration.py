"""Whether the posterior's probabilities mean what they say, on problems that leave doubt."""

from __future__ import annotations

from itertools import permutations

import matplotlib.pyplot as plt
import pandas as pd

import utlvce_pm as ut
from harness import Row, parser, repeated, show
from scenarios import draw


def trial(seed: int) -> list[Row]:
    truth = draw("paper", seed, p=8, density=0.3, rows=60, shift=(0.2, 1.5))
    posterior = ut.sample_posterior(truth.data, "environment")
    best, shares = posterior.result.dag, posterior.edge_probability
    rows: list[Row] = [{"kind": "run", "true": posterior.converged}]
    for name, share in posterior.target_probability.items():
        point = name in posterior.result.targets
        rows.append(
            {"kind": "target", "said": share, "point": point, "true": name in truth.targets}
        )
    for a, b in permutations(truth.dag, 2):
        is_edge, effect, value = (
            truth.dag.has_edge(a, b),
            posterior.effect(a, b),
            truth.effect(a, b),
        )
        rows.append(
            {"kind": "edge", "said": shares.at[a, b], "point": best.has_edge(a, b), "true": is_edge}
            | {"covered": effect.lower <= value <= effect.upper, "has path": value != 0}
            | {"likely": (posterior.effect_draws(a, b) != 0).mean() > 0.5}
        )
    return rows


def reliability(rows: pd.DataFrame) -> pd.DataFrame:
    """Ten bins of equal width."""
    bins = rows.groupby((rows["said"] * 10).astype(int).clip(upper=9))
    return bins[["said", "true"]].mean().assign(count=bins.size())


def scores(kind: str, rows: pd.DataFrame) -> Row:
    bins = reliability(rows)
    brier, point = (((rows[name] - rows["true"]) ** 2).mean() for name in ("said", "point"))
    error = (bins["said"] - bins["true"]).abs() @ bins["count"] / len(rows)
    return {
        "": kind,
        "expected calibration error": error,
        "Brier score": brier,
        "point estimate's": point,
        "ratio": brier / point,
    }


def plot(kinds: dict[str, pd.DataFrame], path: str) -> None:
    figure, ax = plt.subplots(figsize=(4.2, 4), layout="constrained")
    ax.plot([0, 1], [0, 1], color="0.7", linestyle=":")
    for (kind, rows), look in zip(kinds.items(), ("o-C0", "s--C1"), strict=True):
        bins = reliability(rows)
        errors = (bins["true"] * (1 - bins["true"]) / bins["count"]) ** 0.5
        ax.errorbar(bins["said"], bins["true"], errors, fmt=look, markersize=4, label=kind)
    ax.set(xlabel="posterior probability", ylabel="share that is true", title="Reliability")
    ax.legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    options = parser(__doc__, trials=30)
    options.add_argument("--plot", default="reliability.png")
    given = options.parse_args()
    table = repeated(trial, given).set_index("kind").astype(float)
    kinds = {"edges": table.loc["edge"], "targets": table.loc["target"]}
    show(f"Calibration on {given.trials} problems", (scores(*item) for item in kinds.items()))
    pairs = kinds["edges"]
    coverage = {
        "all pairs": pairs["covered"].mean(),
        "pairs with a probable effect": pairs.loc[pairs["likely"] == 1, "covered"].mean(),
        "pairs with a true effect": pairs.loc[pairs["has path"] == 1, "covered"].mean(),
        "runs with R-hat <= 1.05": table.loc[["run"], "true"].mean(),
    }
    show("Coverage of 90% intervals for total effects", [coverage])
    plot(kinds, given.plot)
