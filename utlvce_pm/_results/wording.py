"""The sections and phrases that summaries share."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from utlvce_pm._data.environments import Environments
from utlvce_pm._results.effect import Effect
from utlvce_pm._results.summary import Section

STRONG = 0.01  # the strength xi above which the paper's reservoir study trusts a target
_CANDIDATES_SHOWN = 10
_NAMES_SHOWN = 40


def number(value: float, digits: int = 3) -> str:
    text = f"{value:#.{digits}g}"
    return f"{float(text):,.0f}" if "e+" in text and abs(value) < 1e7 else text.rstrip(".")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def named(names: Iterable[Hashable]) -> str:
    texts = list(map(str, names))
    rest = f" and {len(texts) - _NAMES_SHOWN:,} more" if len(texts) > _NAMES_SHOWN else ""
    return (", ".join(texts[:_NAMES_SHOWN]) or "none") + rest


def label(environment: Hashable) -> str:
    """The labels of several columns have commas between them, as on the command line."""
    return ",".join(map(str, environment if isinstance(environment, tuple) else [environment]))


def data_facts(data: Environments) -> list[tuple[str, str]]:
    sizes = counted(len(data.variables), "variable"), counted(len(data), "environment")
    return [("Data", f"{', '.join(sizes)}, {data.sizes.sum():,} rows"), *data._input_facts()]


def edges_section(edges: pd.DataFrame) -> Section:
    """From a table like `Result.edges`."""
    rows = [
        (f"{cause} {'->' if directed else '--'} {effect}", number(weight), number(error, 2))
        for cause, effect, directed, weight, error in edges.itertuples(index=False)
    ]
    note = "a -> b: a causes b."
    if not edges["directed"].all():
        note += " a -- b: the direction is open, and the weight is for a -> b."
    strengths = (edges["weight"].abs() / edges["standard_error"]).to_numpy()
    header = ("edge", "weight", "std. error")
    ends = list(zip(edges["cause"], edges["effect"], strict=True))
    return Section("Edges", note if rows else "None.", header, rows, 1, strengths, ends)


def interventions_section(
    table: pd.DataFrame, environments: Iterable[Hashable], n_negligible: int = 0
) -> Section:
    """Each environment's rows stay together, and those with the largest change come first."""
    leading = table.groupby("environment", sort=False)["size"].transform("first").to_numpy(float)
    table = table.iloc[np.argsort(-leading, kind="stable")]
    rows = [
        (
            label(row["environment"]),
            *map(str, (row["variable"], row["kind"])),
            number(row["mean_shift"]) if row["mean_shift"] else "",
            number(row["variance_ratio"]) if row["variance_ratio"] != 1 else "",
            f"{row['gain']:.2f}" if row["gain"] != 1 else "",
            f"{row['size']:.2f}",
            f"{row['evidence']:,.0f}",
        )
        for row in table.to_dict("records")
    ]
    note = (
        "What each environment disturbed directly, the largest first. The size is in standard "
        "deviations of the variable. The evidence is a likelihood ratio statistic, and above about "
        "20 is beyond chance."
    )
    if (table["gain"] != 1).any():
        note += " The gain multiplies the effects of the variable's causes; a cut makes it 0."
    note = note if rows else "None."
    hit = set(table["environment"])
    if rows and (quiet := [label(name) for name in environments if name not in hit]):
        note += f" Nothing was found in {named(quiet)}."
    if n_negligible:
        apart = counted(n_negligible, "negligible departure")
        note += f" {apart} set apart, in negligible_interventions."
    header = ("environment", "variable", "kind", "mean shift", "variance ratio", "gain")
    header += ("size", "evidence")  # type: ignore[assignment]
    about = [(name,) for name in table["variable"]]
    return Section("Interventions", note, header, rows, 3, table["size"].to_numpy(), about)


def strengths_section(
    noise: pd.DataFrame, strengths: np.ndarray, vanished: np.ndarray, title: str
) -> Section:
    """The paper's targets. `noise` and `vanished` are (environment, variable)."""
    values = noise.to_numpy()
    order = sorted(np.flatnonzero(strengths), key=lambda j: -strengths[j])
    rows = [
        (
            str(noise.columns[j]),
            "strong" if strengths[j] > STRONG else "weak",
            str(noise.index[values[:, j].argmin()]),
            str(noise.index[values[:, j].argmax()]),
            "at floor" if vanished[:, j].any() else number(values[:, j].max() / values[:, j].min()),
            number(strengths[j], 2),
        )
        for j in order
    ]
    note = (
        "The strength xi says how much a variable's own noise varies between environments. "
        f"Directions that rest on a weak target (xi up to {STRONG}) are the least sure."
    )
    header = ("target", "reading", "quietest in", "noisiest in", "variance ratio", "xi")
    none = "None: every strength xi is 0, as no variable's own noise differs between environments."
    about = [(noise.columns[j],) for j in order]
    return Section(title, note if rows else none, header, rows, n_text=4, about=about)


def diagnostics_section(check: str, n_latents: int, degree: int, incoherence: float) -> Section:
    """The check of fit, and whether the edges and the latents can be told apart."""
    if n_latents == 0:
        reading = "There are no hidden causes to confuse with edges."
    elif 32 * degree * incoherence**2 < 1:
        reading = "The paper's condition for telling edges from hidden causes holds."
    elif incoherence < 0.9:
        reading = (
            "Lower is safer. The hidden causes are spread over several variables, which helps to "
            "tell them from edges, though the paper's guarantee needs a far lower value."
        )
    else:
        reading = (
            "Lower is safer. A hidden cause bears mostly on one variable, so it is hard to tell "
            "from that variable's own edges and noise."
        )
    product = f"{degree} x {incoherence:.2f} = {degree * incoherence:.2f}"
    risk = f"Risk of confusing edges with hidden causes (moral degree x incoherence): {product}."
    return Section("Diagnostics", f"{check} {risk} {reading}".strip())


def effects_section(effects: Iterable[Effect], credible: bool) -> Section:
    rows = [
        (
            f"{effect.cause} on {effect.outcome}",
            *map(number, (effect.value, effect.lower, effect.upper)),
            number(effect.standard_error, 2),
        )
        for effect in effects
    ]
    span = "a 90% credible interval" if credible else "the range over the equivalence class"
    header = ("effect of", "value", "lower", "upper", "std. error")
    return Section("Total effects", f"Lower to upper is {span}.", header, rows)


def candidates_section(table: pd.DataFrame) -> Section:
    kind = "mean validation loss" if "splits_won" in table else "penalised loss"
    shown = table[table["chosen"] | (table["score"].rank(method="first") <= _CANDIDATES_SHOWN)]
    rows = [
        (
            f"{label}{' (chosen)' * row['chosen']}",
            *(f"{row[column]:.4g}" for column in ("edges", "pruned", "n_latents")),
            f"{row['score']:.4f}",
        )
        for label, row in zip(shown.index, shown.to_dict("records"), strict=True)
    ]
    note = f"The best {len(rows)} of {len(table)} by {kind}, before targets are chosen."
    header = ("candidate", "edges", "pruned", "hidden causes", "score")
    return Section("Candidates", note, header, rows)
