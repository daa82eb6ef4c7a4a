"""Speed and accuracy beside other packages, on the same `paper` problems and one core each.

Times are processor times. The peers need an environment of their own:

    python3.11 -m venv .venv-peers
    .venv-peers/bin/pip install "numpy<2" utlvce==0.1.1 gnies==0.3.3 permscore==0.1.0
"""

from __future__ import annotations

import argparse
import json
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

import utlvce_pm as ut
from harness import Row, graded, show, timed, warm_up
from scenarios import draw, samples
from utlvce_pm._graphs.cpdag import extension

PROBLEMS = {"fit": 10, "permscore": 10, "gnies": 3, "utlvce": 2}
cpu_timed = partial(timed, clock=time.process_time)


def ask(python: str, name: str, truth: ut.simulate.Simulation, cap: int) -> Any:
    """The peer's answer, or None if it ran out of time."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    with tempfile.TemporaryDirectory() as folder:
        problem, answer = Path(folder, "problem.npz"), Path(folder, "answer.json")
        np.savez(problem, samples=samples(truth), dag=nx.to_numpy_array(truth.dag, dtype=int))
        command = [python, Path(__file__).with_name("peer_runner.py"), name, problem, answer]
        done = subprocess.run(
            [*command, str(cap)], env=os.environ | threads, stdout=subprocess.DEVNULL
        )
        if done.returncode == -signal.SIGXCPU:
            return None
        done.check_returncode()
        return json.loads(answer.read_text())


def loss(arrays: list[np.ndarray], answer: dict[str, Any]) -> float:
    """The paper's loss at a peer's parameters, for environments of equal size."""
    unmix, loadings = (
        np.eye(len(answer["weights"])) - answer["weights"],
        np.array(answer["loadings"]),
    )
    terms = []
    for rows, noise, psi in zip(arrays, answer["noise"], answer["psi"], strict=True):
        model = np.diag(noise) + loadings @ psi @ loadings.T
        residual = np.cov(rows @ unmix, rowvar=False, bias=True)
        terms.append(np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, residual)))
    return float(np.mean(terms))


def fits(python: str, cap: int) -> Iterator[Row]:
    rows = []
    for seed in range(PROBLEMS["fit"]):
        truth = draw("paper", seed)
        arrays, dag = samples(truth), nx.to_numpy_array(truth.dag)
        theirs = ask(python, "utlvce_fit", truth, cap)
        ours, times = zip(*(cpu_timed(ut.fit, arrays, dag) for _ in range(5)), strict=True)
        rows.append((theirs["seconds"], np.median(times), loss(arrays, theirs) - ours[0].loss))
    slow, fast, gaps = np.transpose(rows)
    yield {
        "utlvce, s": slow.mean(),
        "ours, ms": 1000 * fast.mean(),
        "ratio": slow.mean() / fast.mean(),
        "least ratio": (slow / fast).min(),
        "our loss is lower by": f"{gaps.min():.4f} to {gaps.max():.4f}",
    }


def searches(python: str, names: list[str], cap: int) -> Iterator[Row]:
    for name in names:
        theirs, ours = [], []
        for seed in range(PROBLEMS[name]):
            truth = draw("paper", seed)
            answer = ask(python, name, truth, cap)
            result, seconds = cpu_timed(ut.discover, truth.data, "environment")
            ours.append(graded(result, truth) | {"seconds": seconds})
            theirs.append(
                {"seconds": float(cap)} if answer is None else _graded_answer(answer, truth)
            )
        peer, own = pd.DataFrame(theirs), pd.DataFrame(ours)
        scores = peer.reindex(columns=own.columns)
        yield {
            "peer": name,
            "problems": len(peer),
            "stopped at the cap": int(scores["FDP"].isna().sum()),
            **scores.mean(),
            **own.mean().add_prefix("our "),
            "ratio": peer["seconds"].mean() / own["seconds"].mean(),
        }


def _graded_answer(answer: dict[str, Any], truth: ut.simulate.Simulation) -> Row:
    names = list(truth.dag)
    dag = pd.DataFrame(extension(np.array(answer["graph"]) != 0), names, names)
    found = ut.EquivalenceClass(dag, [names[j] for j in answer["targets"]])
    return graded(found, truth) | {"seconds": answer["seconds"]}


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("python", help="the peers' Python, such as .venv-peers/bin/python")
    options.add_argument("parts", nargs="*", default=list(PROBLEMS))
    options.add_argument("--cap", type=int, default=900, help="seconds for one problem")
    given = options.parse_args()
    warm_up()
    if "fit" in given.parts:
        show("One fit of the true graph, from raw rows", fits(given.python, given.cap))
    if peers := [part for part in given.parts if part != "fit"]:
        show("Discovery", searches(given.python, peers, given.cap))
