"""Whether the posterior's probabilities mean what they say, on problems that leave much open."""

from __future__ import annotations

import sys
from functools import partial
from itertools import permutations
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import utlvce_pm as ut
from harness import Row, cpu_timed, parser, repeated, show
from scenarios import draw

_SMALL = {"p": 8, "n_latents": 1, "rows": 25, "baseline_rows": 100, "mean_shift": (0.3, 1.5)}
PROBLEMS: dict[str, dict[str, Any]] = {
    "sparse": _SMALL | {"name": "drugs", "conditions": 6, "hits": (0, 1)},
    "drugs": _SMALL | {"name": "drugs", "conditions": 6, "hits": (0, 2)},
    "knockdowns": _SMALL | {"name": "knockdowns", "conditions": 8},
    "crowded": _SMALL | {"name": "drugs", "conditions": 6, "hits": (2, 4)},
    # As many conditions as variables, so that it could be taken for a screen.
    "no-screen": _SMALL | {"name": "drugs", "conditions": 8, "hits": (0, 1)},
    "paper": {"name": "paper", "p": 8, "density": 0.3, "rows": 60, "shift": (0.2, 1.5)},
}
DESIGNS = ["sparse", "drugs", "knockdowns", "crowded"]
_KINDS = ("edges", "interventions", "targets")
_STAND_INS = 100  # draws that play the truth, to show what a perfect calibration would score


def trial(names: list[str], draws: int, seed: int) -> list[Row]:
    name = names[seed % len(names)]
    truth = draw(seed=seed, **PROBLEMS[name])
    baseline = truth.data["environment"].iloc[0]
    sample = partial(ut.sample_posterior, baseline=baseline, draws=draws)
    posterior, seconds = cpu_timed(sample, truth.data, "environment")
    print(f"{name} {seed}: {seconds:.0f} s", file=sys.stderr)
    best, shares, rows = posterior.result, posterior.edge_probability, []
    picks = np.linspace(0, posterior._draws.n_latents.size - 1, _STAND_INS).astype(int)
    dags, states = (np.concatenate(each)[picks] > 0 for each in posterior._draws[:2])

    hits, found = (
        set(zip(table["environment"], table["variable"], strict=True))
        for table in (truth.interventions, best.interventions)
    )
    pairs = posterior.intervention_probability.stack().items()
    for (pair, share), drawn in zip(pairs, states.reshape(_STAND_INS, -1).T, strict=True):
        if pair[0] != baseline:
            rows.append(
                {"kind": "interventions", "said": share, "drawn": drawn}
                | {"point": pair in found, "true": pair in hits}
            )
    for j, (node, share) in enumerate(posterior.target_probability.items()):
        rows.append(
            {"kind": "targets", "said": share, "drawn": states[:, :, j].any(axis=1)}
            | {"point": node in best.targets, "true": node in truth.targets}
        )
    for (i, a), (j, b) in permutations(enumerate(shares), 2):
        effect, value = posterior.effect(a, b), truth.effect(a, b)
        rows.append(
            {"kind": "edges", "said": shares.at[a, b], "drawn": dags[:, i, j]}
            | {"point": best.dag.has_edge(a, b), "true": truth.dag.has_edge(a, b)}
            | {"has path": value != 0, "covered": effect.lower <= value <= effect.upper}
            | {"likely": (posterior.effect_draws(a, b) != 0).mean() > 0.5}
        )
    run = {"seed": seed, "design": name, "slow": best.fit._structure.slow}
    return [row | run for row in rows]


def _bins(rows: pd.DataFrame) -> np.ndarray:
    """Ten of equal width."""
    return np.minimum(rows["said"].to_numpy() * 10, 9).astype(int)


def reliability(rows: pd.DataFrame) -> pd.DataFrame:
    bins = rows.groupby(_bins(rows))
    return bins[["said", "true"]].mean().assign(count=bins.size())


def calibration_error(rows: pd.DataFrame, true: np.ndarray) -> float:
    return np.abs(np.bincount(_bins(rows), rows["said"] - true)).sum() / len(rows)


def scores(problems: str, kind: str, rows: pd.DataFrame) -> Row:
    """The floor is the error where each problem's truth is a draw from its own posterior."""
    floors = [calibration_error(rows, drawn) for drawn in np.stack(rows["drawn"].tolist()).T]
    brier, point = (((1.0 * rows[name] - rows["true"]) ** 2).mean() for name in ("said", "point"))
    return {
        "problems": f"{problems} ({rows['seed'].nunique()})",
        "of": kind,
        "calibration error": calibration_error(rows, rows["true"].to_numpy()),
        "floor": np.mean(floors),
        "its 95th percentile": np.quantile(floors, 0.95),
        "mean probability": rows["said"].mean(),
        "share true": rows["true"].mean(),
        "Brier score": brier,
        "over discover's": brier / point,
    }


def report(table: pd.DataFrame, path: str) -> None:
    parts = {"all": table, **dict(list(table.groupby("design", sort=False)))}
    parts |= {"slow edges": table[table["slow"]], "no slow edges": table[~table["slow"]]}
    show(
        "Calibration",
        (
            scores(name, kind, part[part["kind"] == kind])
            for name, part in parts.items()
            for kind in _KINDS
            if len(part)
        ),
    )
    kinds = {kind: table[table["kind"] == kind] for kind in _KINDS}
    pairs = kinds["edges"][["covered", "likely", "has path"]].astype(bool)
    coverage = {
        "all pairs": pairs["covered"].mean(),
        "pairs with a probable effect": pairs.loc[pairs["likely"], "covered"].mean(),
        "pairs with a true effect": pairs.loc[pairs["has path"], "covered"].mean(),
    }
    show("Coverage of 90% intervals for total effects", [coverage])
    plot(kinds, path)


def plot(kinds: dict[str, pd.DataFrame], path: str) -> None:
    figure, ax = plt.subplots(figsize=(4.2, 4), layout="constrained")
    ax.plot([0, 1], [0, 1], color="0.7", linestyle=":")
    for (kind, rows), look in zip(kinds.items(), ("o-C0", "s--C1", "^:C2"), strict=True):
        bins = reliability(rows)
        errors = (bins["true"] * (1 - bins["true"]) / bins["count"]) ** 0.5
        ax.errorbar(bins["said"], bins["true"], errors, fmt=look, markersize=4, label=kind)
    ax.set(xlabel="posterior probability", ylabel="share that is true", title="Reliability")
    ax.legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    options = parser(__doc__, trials=200, first_seed=12000)
    options.add_argument("--plot", default="reliability.png")
    options.add_argument("--problems", nargs="+", choices=PROBLEMS, default=DESIGNS, help="in turn")
    options.add_argument("--draws", type=int, default=1000)
    given = options.parse_args()
    report(repeated(partial(trial, given.problems, given.draws), given), given.plot)
