"""`validate` on other people's experiments, told the baseline and the true targets."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import utlvce_pm as ut
from harness import Row, cpu_timed, show, warm_up
from studies import STUDIES, Study, folders

PARTS = {name: STUDIES[name] for name in ("light-tunnel", "gene-networks", "proteins", "screens")}
PARTS |= {"dream4": lambda: folders("dream4"), "services": lambda: folders("services")}


def validated(study: Study, time_limit: float | None) -> ut.Validation:
    options: dict[str, Any] = {"changes": study.baseline is None, "time_limit": time_limit}
    if study.data.isna().any(axis=None):
        options["missing"] = "model"
    data = ut.Environments(study.data, "environment", missing="model")
    known = {
        name: [target for target in hit if target in data.variables]
        for name, hit in study.targets.items()
        if name in data.names
    }
    return ut.validate(
        study.data, "environment", baseline=study.baseline, known_interventions=known, **options
    )


def row(name: str, check: ut.Validation, seconds: float) -> Row:
    errors = check.errors.drop("no change")
    return {
        "data": name,
        "held out": len(check.conditions),
        "stated": int(check.conditions["stated"].sum()),
        **{m: f"{e:.2f} ({low:.2f} to {up:.2f})" for m, e, low, up in errors.itertuples()},
        "noise": check.noise_share,
        "verdict": check.verdict.removeprefix("The graph ").partition(":")[0],
        "cut short": any("time_limit" in message for message in check.warnings),
        "seconds": seconds,
    }


def rows(parts: list[str], time_limit: float | None) -> Iterator[Row]:
    for study in (study for part in parts for study in PARTS[part]()):
        if "case" in study.data:  # each case has one fault and its own baseline
            continue
        try:
            yield row(study.name, *cpu_timed(validated, study, time_limit))
        except ut.InputError as error:
            print(f"{study.name} was refused: {error}")


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    options.add_argument("--time-limit", type=float, help="seconds for each search")
    given = options.parse_args()
    warnings.simplefilter("ignore", ut.UtlvceWarning)
    warm_up()
    show("Held-out conditions", rows(given.parts, given.time_limit))
