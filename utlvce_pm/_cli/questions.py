"""`predict`, `explain` and `suggest`: questions to a saved answer, each answered by one table."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from utlvce_pm._cli.destination import checked_table, make_folder
from utlvce_pm._cli.json_output import as_text
from utlvce_pm._cli.saved import Answer, best_of
from utlvce_pm._data.environments import one_by_one
from utlvce_pm._data.names import positions
from utlvce_pm._data.read import read_new_conditions
from utlvce_pm._errors import InputError, UtlvceWarning
from utlvce_pm._results.posterior import Posterior
from utlvce_pm._results.summary import Section, Summary
from utlvce_pm._results.table_files import write_table
from utlvce_pm._results.wording import data_facts, interventions_section, number


class Reply(NamedTuple):
    key: str  # of the table in the JSON object
    table: pd.DataFrame
    section: Section
    notices: Sequence[str] = ()


def ask(
    command: str,
    answer: Answer,
    inputs: Sequence[str],
    options: dict[str, Any],
    most_rows: int | None,
) -> None:
    wants_json, out = options.pop("json", False), options.pop("out", None)
    file = None if out is None else checked_table(out, inputs, "--out")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UtlvceWarning)  # the reply lists them
        reply = QUESTIONS[command](answer, **options)
    notices = [*reply.notices, *(f"Of the saved answer: {text}" for text in answer.warnings)]
    result = best_of(answer)
    facts = data_facts(result.fit.data)
    if isinstance(answer, Posterior) and command != "suggest":
        facts.append(("Graph", "the posterior's best one; the others are not averaged over"))
    try:
        if file is not None:
            make_folder(file)
            write_table(reply.table, file)
    finally:
        if wants_json:
            print(as_text({reply.key: reply.table.to_dict("records"), "warnings": notices}))
        else:
            print(Summary(f"UT-LVCE {reply.key}", facts, [reply.section], notices).text(most_rows))
    for message in notices if wants_json else ():
        print(f"utlvce-pm: warning: {message}", file=sys.stderr)
    if file is not None:
        print(f"\nWrote {file}", file=sys.stderr)


def _predict(answer: Answer, moves: list[str], probability: float = 0.95) -> Reply:
    result = best_of(answer)
    variables, pairs = result.fit.data.variables, [_move(text) for text in moves]
    moved = [positions([name], variables, "the moves")[0] for name, _ in pairs]
    amounts = pd.Series([amount for _, amount in pairs], result.fit._axis(None)[moved])
    table = result.predict(amounts, probability)
    sizes = table.abs().max(axis=1) / result.fit._moments.scale
    sizes.iloc[moved] = float("inf")
    shown = table.iloc[(-sizes.to_numpy()).argsort(kind="stable")[: (sizes > 0).sum()]]
    rows = [(str(name), *(number(v, 4) for v in ends)) for name, *ends in shown.itertuples()]
    note = (
        "The change of each mean: first the variables that were moved, then the others by their "
        f"change in standard deviations. Lower to upper spans the {100 * probability:g}% "
        "confidence interval of every graph in the class."
    )
    if len(shown) < len(table):
        note += " The variables that are not listed do not change."
    section = Section("Changes", note, ("variable", "change", "lower", "upper"), rows)
    return Reply("prediction", table.reset_index(), section)


def _move(text: str) -> tuple[str, float]:
    name, _, amount = text.rpartition("=")
    try:
        if name:
            return name, float(amount)
    except ValueError:
        pass
    raise InputError(f"Write a move as NAME=AMOUNT, such as A=-1.5, not {text!r}.")


def _explain(answer: Answer, files: list[str], environment: Any = None, **form: Any) -> Reply:
    result = best_of(answer)
    data = read_new_conditions(files, environment, result.fit.data, **form)
    conditions = one_by_one(data, result.fit.data)
    tables = [result.explain(rows) for rows in conditions.values()]
    table = pd.concat(tables, ignore_index=True)
    labels = [name for name, part in zip(conditions, tables, strict=True) for _ in part.index]
    table.insert(0, "environment", pd.Series(labels, dtype=object))
    return Reply("explanation", table, interventions_section(table, data.names), data._notices)


def _suggest(answer: Answer) -> Reply:
    table = (answer if isinstance(answer, Posterior) else best_of(answer)).suggest_experiments()
    header: Sequence[str]
    rows: list[Sequence[str]]
    if isinstance(answer, Posterior):
        header = ("variable", "bits", "responders")
        rows = [
            (str(name), f"{bits:.2f}", f"{count:.1f}") for name, bits, count in table.itertuples()
        ]
        note = (
            "What seeing which variables respond would tell about the graph, in bits, and how many "
            "are expected to respond."
        )
    else:
        header = ("variable", "settled", "at least", "disturbed before")
        rows = [
            (str(name), f"{mean:.1f}", str(least), "yes" if disturbed else "no")
            for name, mean, least, disturbed in table.itertuples()
        ]
        note = (
            "How many open directions disturbing it alone would settle: on average, and at least."
        )
        if not table["settled"].any():
            note = "No direction is open. A variable that was never disturbed tests the graph best."
    return Reply("suggestions", table.reset_index(), Section("Experiments", note, header, rows))


QUESTIONS: dict[str, Callable[..., Reply]] = {
    "predict": _predict,
    "explain": _explain,
    "suggest": _suggest,
}
