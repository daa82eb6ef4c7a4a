"""`Validation`: how well graphs found without some conditions predict those conditions."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from utlvce_pm._results.archive import write_archive
from utlvce_pm._results.held_out import METHODS, MOST_CHOSEN_TARGETS
from utlvce_pm._results.result import Result
from utlvce_pm._results.schema import Contents, table_contents, table_from
from utlvce_pm._results.summary import Section, Summarised, Summary
from utlvce_pm._results.wording import counted, label, named, number

_LEVEL = 0.95
_FEWEST_GROUPS = 3
_PROMISING = 0.8  # an error that would be worth having, if more conditions bore it out
_MOSTLY = 0.5
_RIVALS = {"average response": "the average response", "regression": "a plain regression"}


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Summarised):
    """How well the graph predicts conditions that its search never saw. Made by `validate`.

    Attributes
    ----------
    result
        The answer on all conditions, as `discover` gives it. No prediction here comes from it.
    settings
        The number of folds, the seed and the options.
    warnings
        Every warning about the data, the model or the folds, as text.
    """

    result: Result
    _conditions: pd.DataFrame
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]

    @property
    def conditions(self) -> pd.DataFrame:
        """One row for each held-out condition: its `fold`, its `targets`, whether those were
        `stated`, each method's squared error, and the part of that expected of sampling `noise`.

        Errors are summed over the variables that are no targets, each in its standard deviations.
        """
        return self._conditions.copy()

    @property
    def errors(self) -> pd.DataFrame:
        """Each method's squared `error` over that of "no change", and a 95% interval."""
        rows = [self._ratio(method, "no change") for method in METHODS]
        return pd.DataFrame(rows, pd.Index(METHODS, name="method"), ["error", "lower", "upper"])

    @property
    def noise_share(self) -> float:
        """The share of the error of "no change" that is sampling noise. NaN without replicates."""
        return float(np.minimum(self._ratio("noise", "no change")[0], 1.0))

    @property
    def verdict(self) -> str:
        """One sentence on whether the graph has earned its use for prediction."""
        errors, chosen = self.errors["error"], (~self._conditions["stated"]).sum()
        (error, _, upper), rival = self._ratio("model", "no change"), errors[[*_RIVALS]].idxmin()
        held = counted(len(self._conditions), "held-out condition")
        gain = f'on {held} it removes {min(1 - error, 0.99):.0%} of the error of "no change"'
        noise, _, most_noise = self._ratio("noise", "no change")
        if noise > _MOSTLY and most_noise >= 1:
            # A target's sampling error predicts that of its effects, which is of no use to anyone.
            return (
                f"The graph has not earned its use for prediction: the changes in {held} cannot be "
                "told from sampling noise."
            )
        if upper < 1 and self._ratio("model", str(rival))[2] < 1:
            text = f"has earned its use for prediction: {gain}, and beats the rules without a graph"
        elif upper < 1:
            text = (
                f"predicts, but has not shown that it is needed: {gain}, which is not clearly "
                f"better than {_RIVALS[str(rival)]}"
            )
        elif error < _PROMISING:
            text = f"has not yet earned its use for prediction: {gain}, but that could be chance"
        else:
            text = (
                f"has not earned its use for prediction: on {held} it does not clearly beat "
                '"no change"'
            )
            if noise > _MOSTLY:
                text += f", though {self.noise_share:.0%} of that error is sampling noise"
        caveat = "; targets that were not stated flatter it" * bool(chosen and error < 1)
        return f"The graph {text}{caveat}."

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one file that `load` reads back."""
        write_archive(path, "validation", self._contents())

    def _ratio(self, method: str, other: str) -> tuple[float, float, float]:
        """Of two columns' sums, with a jackknife interval for its logarithm.

        Conditions with the same targets err alike, so they count as one.
        """
        table = self._conditions
        groups = pd.factorize(table["targets"].map(frozenset))[0]
        if groups.max() + 1 < _FEWEST_GROUPS:
            groups = np.arange(len(table))
        ours, theirs = (np.bincount(groups, table[column]) for column in (method, other))
        ratio, k = float(ours.sum() / theirs.sum()), len(ours)
        with np.errstate(all="ignore"):
            without_one = np.log((ours.sum() - ours) / (theirs.sum() - theirs))
            spread = np.sqrt((k - 1) * without_one.var())
            factor = float(np.exp(stdtrit(k - 1, (1 + _LEVEL) / 2) * spread))
        return (ratio, ratio / factor, ratio * factor) if factor < np.inf else (ratio, 0.0, np.inf)

    def _summary(self) -> Summary:
        whole = self.result._summary()
        return replace(
            whole,
            title="UT-LVCE validation",
            facts=[("Verdict", self.verdict), *whole.facts],
            sections=[self._errors_section(), self._conditions_section(), *whole.sections],
            warnings=self.warnings,
        )

    def _errors_section(self) -> Section:
        table = self._conditions
        noise = f"Sampling noise is {self.noise_share:.0%} of the error of no change."
        note = (
            f"{counted(len(table), 'condition')} were held out, in {self.settings['folds']} folds. "
            "The error is the squared error of their mean changes, targets left out, over that of "
            f"no change, with a {_LEVEL:.0%} interval. "
            + ("Without replicates the noise is unknown." if np.isnan(self.noise_share) else noise)
        )
        if chosen := (~table["stated"]).sum():
            note += (
                f" The targets of {chosen:,} were not stated, so each fold's graph chose up to "
                f"{MOST_CHOSEN_TARGETS} from the held-out rows. That flatters the graph, since "
                "what it predicts worst is left out as a target: state them in "
                "known_interventions (--known-intervention)."
            )
        alike = table.groupby(table["targets"].map(frozenset), sort=False)["fold"]
        if repeated := ((alike.transform("nunique") > 1) & table["targets"].map(bool)).sum():
            note += (
                f" For {repeated:,}, a fitted condition had the same targets, which is easier than "
                "predicting a new target."
            )
        rows = [(str(name), *map(_two_places, row)) for name, *row in self.errors.itertuples()]
        return Section("Held-out conditions", note, ("method", "error", "lower", "upper"), rows)

    def _conditions_section(self) -> Section:
        table = self._conditions.sort_values("no change", ascending=False, kind="stable")
        columns = (*METHODS, "noise")
        rows = [
            (
                label(name),
                named(row["targets"]) + " (chosen)" * (not row["stated"]),
                *("" if np.isnan(row[column]) else number(row[column]) for column in columns),
            )
            for name, row in zip(table.index, table.to_dict("records"), strict=True)
        ]
        note = "Squared errors in standard deviations, summed over variables; the largest first."
        return Section("Errors by condition", note, ("environment", "targets", *columns), rows, 2)

    def _contents(self) -> Contents:
        return {
            "result": self.result._contents(),
            "conditions": table_contents(self._conditions),
            "settings": self.settings,
            "warnings": list(self.warnings),
        }

    @classmethod
    def _from_contents(cls, saved: Contents, version: int) -> Validation:
        result, table = (
            Result._from_contents(saved["result"], version),
            table_from(saved["conditions"], "environment"),
        )
        if table is None or not {"fold", "targets", "stated", "noise", *METHODS} <= set(table):
            raise ValueError("The table of conditions lacks a column.")
        return cls(result, table, saved["settings"], tuple(saved["warnings"]))


def _two_places(value: float) -> str:
    return f"{value:.2f}" if value < 100 else "over 100"
