"""Seconds on the clock for large jobs, beside another version of the package and `flopsearch`.

Each runs in its own process, after a warm-up. Nothing else should run meanwhile.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import warnings
from collections.abc import Iterator

import networkx as nx
import numpy as np

import utlvce_pm as ut
from harness import FRESH, Row, graded, peak_megabytes, show, timed, warm_up
from scenarios import draw, samples
from studies import light_tunnel

_ONE_CONDITION = {"one condition": 0, "one condition, confounded": 2}  # and their hidden causes
PARTS = ["fit", *_ONE_CONDITION, "light tunnel", "screen100", "time limit"]
_LIMIT = 15


def measure(name: str, jobs: int, peer: bool) -> Row:
    if name == "light tunnel":
        study = next(light_tunnel())
        found = timed(ut.discover, study.data, "environment", baseline=study.baseline, n_jobs=jobs)
        return {"seconds": found[1], "accuracy": f"F1 {study.edge_f1(found[0].dag.edges):.2f}"}
    if name == "fit":
        truth = draw("paper", FRESH)
        times = [timed(ut.fit, samples(truth), nx.to_numpy_array(truth.dag))[1] for _ in range(21)]
        return {"seconds": float(np.median(times)), "accuracy": ""}
    if name in _ONE_CONDITION:
        return one_condition(_ONE_CONDITION[name], peer)
    limited = name == "time limit"
    truth = draw("drugs", FRESH, p=1500) if limited else draw(name, FRESH)
    data = ut.Environments(truth.data, "environment") if limited else truth.data
    options = {"time_limit": _LIMIT} if limited else {"environment": "environment"}
    result, seconds = timed(ut.discover, data, baseline=truth.baseline, n_jobs=jobs, **options)
    shares = "FDP {FDP:.3f}, TDP {TDP:.3f}".format(**graded(result, truth))
    return {"seconds": seconds, "accuracy": shares}


def one_condition(hidden: int, peer: bool) -> Row:
    truth = draw("drugs", FRESH, p=200, baseline_rows=5000, n_latents=hidden)
    rows = samples(truth)[0]
    if peer:
        import flopsearch

        graph, seconds = timed(flopsearch.flop, np.ascontiguousarray(rows), 2.0, restarts=0)
        edges = np.argwhere(graph).tolist()
    else:
        result, seconds = timed(ut.discover, [rows])
        edges = result.dag.edges
    names = list(truth.dag)
    found = {frozenset((names[i], names[j])) for i, j in edges}
    true = set(map(frozenset, truth.dag.edges))
    f1 = 2 * len(found & true) / (len(found) + len(true))
    return {"seconds": seconds, "accuracy": f"skeleton F1 {f1:.2f}"}


def apart(name: str, *flags: str, folder: str | None = None) -> Row:
    settings = os.environ | ({"PYTHONPATH": folder} if folder else {})
    command = [sys.executable, __file__, name, "--piped", *flags]
    return json.loads(subprocess.check_output(command, env=settings))


def compared(options: argparse.Namespace) -> Iterator[Row]:
    for name in options.parts:
        runs = {f"this, {jobs} at once": apart(name, "--jobs", str(jobs)) for jobs in options.jobs}
        if options.against:
            runs["other"] = apart(name, folder=options.against)
        if name in _ONE_CONDITION and options.peer:
            runs["flopsearch"] = apart(name, "--peer")
        unit = next(iter(runs.values()))["seconds"]
        for method, run in runs.items():
            yield {"work": name, "method": method, **run, "over the first": run["seconds"] / unit}


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("parts", nargs="*", default=PARTS, help="or screen500, screen1000")
    arguments.add_argument("--jobs", type=int, nargs="+", default=[1], help="workers: such as 1 2")
    arguments.add_argument("--against", help="a folder that holds another version of the package")
    arguments.add_argument("--peer", action="store_true", help="run flopsearch too")
    arguments.add_argument("--piped", action="store_true", help="measure one part, as JSON")
    given = arguments.parse_args()
    warnings.simplefilter("ignore", ut.UtlvceWarning)
    if given.piped:
        warm_up()
        answer = measure(given.parts[0], given.jobs[0], given.peer)
        print(json.dumps({**answer, "peak MB": peak_megabytes()}))
    else:
        show("Large jobs", compared(given))
