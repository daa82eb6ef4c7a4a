"""Folds, subsamples and chains in one process, and on a local Dask cluster.

Each job runs twice on the cluster, and the second is timed, so that the workers are warm.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import joblib
import numpy as np
import pandas as pd
from dask.distributed import Client

import utlvce_pm as ut
from harness import FRESH, Row, show, timed, warm_up
from scenarios import draw


def jobs() -> dict[str, Callable[..., pd.DataFrame]]:
    truth = draw("knockdowns", FRESH)
    given = {"data": truth.data, "environment": "environment", "baseline": truth.baseline}
    return {
        "validate, 10 folds": lambda **more: ut.validate(**given, folds=10, **more).errors,
        "stability": lambda **more: ut.stability(**given, resamples=20, **more).edge_frequency,
        "sample_posterior": lambda **more: (
            ut.sample_posterior(**given, draws=100, **more).edge_probability
        ),
    }


def compared(workers: int) -> Iterator[Row]:
    with Client(n_workers=workers, threads_per_worker=1, dashboard_address=None):
        for name, job in jobs().items():
            with joblib.parallel_config(backend="dask"):
                shared, seconds = [timed(partial(job, n_jobs=workers)) for _ in range(2)][1]
            alone, usual = timed(job, n_jobs=1)
            yield {
                "work": name,
                "one process": usual,
                f"{workers} workers": seconds,
                "gain": usual / seconds,
                "same answer": np.allclose(alone, shared),
            }


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--workers", type=int, default=2)
    warnings.simplefilter("ignore", ut.UtlvceWarning)
    warm_up()
    show("Seconds on the clock", compared(arguments.parse_args().workers))
