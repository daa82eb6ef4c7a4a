"""The time and convergence of a default `sample_posterior`, beside another version's."""

from __future__ import annotations

import json
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

import utlvce_pm as ut
from calibration import DESIGNS, PROBLEMS
from harness import Row, cpu_timed, parser, seeds, show
from scenarios import draw

_LARGE = ("paper", "drugs", "knockdowns")  # in turn, on 20 variables


def warm_up() -> None:
    data = ut.simulate.experiment(ut.simulate.chain(5), conditions=3).data
    ut.sample_posterior(data, "environment", draws=4, chains=2)


def measure(data: pd.DataFrame) -> dict[str, Any]:
    baseline = data["environment"].iloc[:1].item()
    posterior, seconds = cpu_timed(ut.sample_posterior, data, "environment", baseline=baseline)
    return {
        "seconds": seconds,
        "converged": posterior.converged,
        "largest R-hat": posterior.diagnostics["r_hat"].max(),
        "least ESS": posterior.diagnostics["ess"].min(),
    }


def measure_in(folder: str, data: pd.DataFrame) -> dict[str, Any]:
    """With the package that is in `folder`."""
    command, path = [sys.executable, __file__, "--piped"], {"PYTHONPATH": folder}
    given = pickle.dumps(data)
    return json.loads(subprocess.check_output(command, input=given, env=os.environ | path))


def trials(options: Any, done: list[Row]) -> Iterator[Row]:
    names = _LARGE if options.large else DESIGNS
    for count, seed in enumerate(seeds(options)):
        name = names[seed % len(names)]
        data = draw(seed=seed, **{"name": name} if options.large else PROBLEMS[name]).data
        row = {"seed": seed, "problem": name} | measure(data)
        if options.against and count < options.compared:
            row |= {f"other's {k}": v for k, v in measure_in(options.against, data).items()}
        done.append(row)
        yield row


def summary(table: pd.DataFrame) -> Iterator[Row]:
    versions = [("this", "", table)]
    if "other's seconds" in table:
        both = table.dropna(subset="other's seconds")
        versions += [("this", "", both), ("other", "other's ", both)]
    for version, prefix, rows in versions:
        seconds = rows[f"{prefix}seconds"]
        yield {
            "version": version,
            "n": len(rows),
            "converged": rows[f"{prefix}converged"].astype(float).mean(),
            "mean seconds": seconds.mean(),
            "median": seconds.median(),
            "most": seconds.max(),
            "median least ESS": rows[f"{prefix}least ESS"].median(),
        }


if __name__ == "__main__":
    made = parser(__doc__, trials=40, first_seed=12000)
    made.add_argument("--large", action="store_true", help="20 variables in place of 8")
    made.add_argument("--against", help="a folder that holds another version of the package")
    made.add_argument("--compared", type=int, default=8, help="how many problems that one runs")
    made.add_argument("--piped", action="store_true", help="measure a table from standard input")
    options, done = made.parse_args(), list[Row]()
    warnings.simplefilter("ignore", ut.UtlvceWarning)
    warm_up()
    if options.piped:
        print(json.dumps(measure(pickle.load(sys.stdin.buffer))))
    else:
        show("One worker", trials(options, done))
        show("In all", summary(pd.DataFrame(done)))
