"""The time and convergence of `sample_posterior`, with default settings, on `paper`."""

from __future__ import annotations

import utlvce_pm as ut
from harness import Row, parser, repeated, show, timed, warm_up
from scenarios import draw


def trial(seed: int) -> Row:
    data = draw("paper", seed).data
    posterior, seconds = timed(ut.sample_posterior, data, "environment")
    return {
        "seconds": seconds,
        "over discover": seconds / timed(ut.discover, data, "environment")[1],
        "largest R-hat": posterior.diagnostics["r_hat"].max(),
        "least ESS": posterior.diagnostics["ess"].min(),
    }


if __name__ == "__main__":
    options = parser(__doc__, trials=8).parse_args()
    warm_up()
    show("One worker", repeated(trial, options).rename_axis("seed"))
