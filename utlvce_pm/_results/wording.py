"""What the summaries of a fit and of a result say."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import pandas as pd

from utlvce_pm._results.summary import Section, Summary

if TYPE_CHECKING:
    from utlvce_pm._results.effect import Effect
    from utlvce_pm._results.fit import Fit
    from utlvce_pm._results.result import Result

STRONG = 0.01  # the strength xi above which the paper's reservoir study trusts a target
_CANDIDATES_SHOWN = 10


def of_fit(fit: Fit) -> Summary:
    weights, errors = fit.weights.to_numpy(), fit.weight_errors.to_numpy()
    names, layout = fit.data.variables, fit._estimate.layout
    rows = [
        (f"{names[i]} -> {names[j]}", number(weights[i, j]), number(errors[i, j], 2))
        for i, j in zip(layout.causes, layout.effects, strict=True)
    ]
    edges = Section("Edges", "" if rows else "None.", ("edge", "weight", "std. error"), rows)
    facts = [data_fact(fit), ("Edges", str(len(rows))), *_model_facts(fit)]
    return Summary(
        "UT-LVCE fit", facts, [edges, strengths_of(fit), diagnostics_of(fit)], fit.warnings
    )


def of_result(result: Result) -> Summary:
    fit, edges, size = result.fit, result.edges, result.equivalence_class.size
    rows = [
        (f"{cause} {'->' if directed else '--'} {effect}", number(weight), number(error, 2))
        for cause, effect, directed, weight, error in edges.itertuples(index=False)
    ]
    n_open = int((~edges["directed"]).sum())
    note = "a -> b: a causes b."
    if n_open:
        note += " a -- b: the direction is open, and the weight is for a -> b."
    members = f"{size:,}" if size < 10**12 else f"about 10^{round(math.log10(size))}"
    facts = [
        data_fact(fit),
        ("Edges", f"{len(rows)}: {len(rows) - n_open} directed, {n_open} with an open direction"),
        ("Class", f"{members} DAGs fit equally well" if size > 1 else "a single DAG"),
        *_model_facts(fit),
    ]
    sections = [
        Section("Edges", note if rows else "None.", ("edge", "weight", "std. error"), rows),
        strengths_of(fit),
        diagnostics_of(fit),
    ]
    if result.candidates is not None and len(result.candidates) > 1:
        sections.append(_candidates(result.candidates))
    return Summary("UT-LVCE result", facts, sections, result.warnings)


def data_fact(fit: Fit) -> tuple[str, str]:
    data = fit.data
    environments = counted(len(data), "environment")
    return (
        "Data",
        f"{counted(len(data.variables), 'variable')}, {environments}, {data.sizes.sum():,} rows",
    )


def diagnostics_of(fit: Fit) -> Section:
    """Whether the edges are sparse enough, and the latents spread enough, to be told apart."""
    degree, incoherence = fit.moral_degree, fit.incoherence
    if fit.n_latents == 0:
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
    return Section("Diagnostics", f"Moral degree x incoherence: {product}. {reading}")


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


def number(value: float, digits: int = 3) -> str:
    return f"{value:#.{digits}g}".rstrip(".")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def named(names: Iterable[Hashable]) -> str:
    return ", ".join(map(str, names)) or "none"


def _model_facts(fit: Fit) -> list[tuple[str, str]]:
    targets = fit.targets
    state = "converged" if fit.converged else "not converged"
    return [
        ("Targets", named(name for name in fit.data.variables if name in targets)),
        ("Hidden causes", str(fit.n_latents)),
        ("Score", f"{fit.score:.4f} (loss {fit.loss:.4f}, {state})"),
    ]


def strengths_of(fit: Fit, title: str = "Intervention strengths") -> Section:
    strengths, noise = fit.intervention_strengths.to_numpy(), fit.noise_variances.to_numpy()
    vanished = fit._parameters.at_floor
    rows = [
        (
            str(fit.data.variables[j]),
            "strong" if strengths[j] > STRONG else "weak",
            str(fit.data.names[noise[:, j].argmin()]),
            str(fit.data.names[noise[:, j].argmax()]),
            "at floor" if vanished[:, j].any() else number(noise[:, j].max() / noise[:, j].min()),
            number(strengths[j], 2),
        )
        for j in sorted(fit._estimate.layout.targets, key=lambda j: -strengths[j])
    ]
    note = (
        "The strength xi says how much a variable's own noise varies between environments. "
        f"Directions that rest on a weak target (xi up to {STRONG}) are the least sure."
    )
    header = ("target", "reading", "quietest in", "noisiest in", "variance ratio", "xi")
    none = "None: every strength xi is 0, as no variable's own noise differs between environments."
    return Section(title, note if rows else none, header, rows, n_text=4)


def _candidates(table: pd.DataFrame) -> Section:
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
    return Section("Candidates", note, ("candidate", "edges", "pruned", "latents", "score"), rows)
