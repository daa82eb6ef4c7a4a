"""`discover` on other people's experiments, told the baseline and by default nothing else."""

from __future__ import annotations

import argparse
import warnings

import utlvce_pm as ut
from harness import Row, cpu_timed, show, warm_up
from studies import STUDIES, Study, directed_edges


def discovered(study: Study, told: bool) -> Row:
    options = {"baseline": study.baseline, "known_interventions": study.targets if told else None}
    result, seconds = cpu_timed(ut.discover, study.data, "environment", **options)
    first = result.interventions.groupby("environment")["variable"].first()
    return {
        "data": study.name,
        "edge F1": study.edge_f1(directed_edges(result)),
        "edge F1 of result.graph": study.edge_f1(result.graph.edges),
        "first intervention is right": study.named_rightly(first),
        "largest change is right": study.named_rightly(study.largest_changes()),
        "listed": len(result.interventions),
        "latents": result.n_latents,
        "fit": result.check.verdict,
        "warnings": len(result.warnings),
        "seconds": seconds,
    }


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("parts", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    options.add_argument("--told", action="store_true", help="give it the true targets too")
    given = options.parse_args()
    warnings.simplefilter("ignore", ut.UtlvceWarning)
    warm_up()
    studies = (study for part in given.parts for study in STUDIES[part]())
    show("Real data", (discovered(study, given.told) for study in studies))
