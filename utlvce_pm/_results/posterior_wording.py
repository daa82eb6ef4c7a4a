"""What the summary of a posterior says."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from utlvce_pm._results.summary import Section
from utlvce_pm._results.wording import counted

WORTH_SHOWING = 0.1


def sampler_facts(
    shape: tuple[int, ...], diagnostics: pd.DataFrame, latents: pd.Series, best_class: float
) -> list[tuple[str, str]]:
    """`shape` is (chains, draws)."""
    state = "every draw has the same structure"
    if len(diagnostics):
        state = f"R-hat at most {diagnostics['r_hat'].max():.2f}"
        state += f", effective sample size at least {diagnostics['ess'].min():.0f}"
    return [
        ("Sampler", f"{counted(shape[0], 'chain')} of {counted(shape[1], 'draw')}; {state}"),
        latents_fact(latents),
        ("Best class", f"probability {best_class:.2f}"),
    ]


def latents_fact(shares: pd.Series) -> tuple[str, str]:
    ranked = shares.sort_values(ascending=False).items()
    return "Hidden causes", ", ".join(f"{h} ({share:.0%})" for h, share in ranked if share >= 0.005)


def edges_section(
    shares: np.ndarray, names: Sequence[Hashable], measure: str, both: np.ndarray | float = 0.0
) -> Section:
    """`measure` is the word for what `shares` are. `both` is the share with both edges at once."""
    either = shares + shares.T - both
    pairs = np.argwhere(np.triu(either >= WORTH_SHOWING)).tolist()
    edges = [(i, j) if shares[i, j] >= shares[j, i] else (j, i) for i, j in pairs]
    edges.sort(key=lambda edge: (-round(either[edge], 2), -shares[edge]))
    rows = [
        (
            f"{names[i]} -> {names[j]}",
            *(f"{s:.2f}" for s in (shares[i, j], shares[j, i], either[i, j])),
        )
        for i, j in edges
    ]
    note = f"{'Pairs' if rows else 'No pairs'} with a {measure} of {WORTH_SHOWING} or more."
    ends = [(names[i], names[j]) for i, j in edges]
    return Section("Edges", note, ("edge", measure, "reversed", "either way"), rows, about=ends)


def interventions_section(table: pd.DataFrame) -> Section:
    table = table[table["probability"] >= WORTH_SHOWING]
    rows = [
        (
            str(row["environment"]),
            str(row["variable"]),
            row["kind"],
            f"{row['probability']:.2f}",
            f"{row['size']:.2f}",
            f"{row['size_lower']:.2f} to {row['size_upper']:.2f}",
        )
        for row in table.to_dict("records")
    ]
    note = f"{'Those' if rows else 'None'} with a probability of {WORTH_SHOWING} or more."
    if rows:
        note += " The size is in the variable's standard deviations, given that it was disturbed."
    header = "environment", "variable", "likeliest kind", "probability", "size", "90% interval"
    about = [(name,) for name in table["variable"]]
    return Section("Interventions", note, header, rows, 3, table["probability"].to_numpy(), about)


def targets_section(shares: pd.Series, by_pair: bool) -> Section:
    event = "is disturbed somewhere" if by_pair else "has noise that differs between environments"
    ranked = shares.sort_values(ascending=False, kind="stable")
    return Section(
        "Targets",
        f"The probability that a variable {event}.",
        ("variable", "probability"),
        [(str(name), f"{share:.2f}") for name, share in ranked.items()],
        about=[(name,) for name in ranked.index],
    )


def check_section(p_values: pd.Series) -> Section:
    return Section(
        "Predictive check",
        "Near 0, the model does not reproduce that environment's covariance.",
        ("environment", "p-value"),
        [(str(name), f"{value:.2f}") for name, value in p_values.items()],
    )
