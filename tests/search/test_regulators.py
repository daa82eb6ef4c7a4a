"""Bulk screens of a nonlinear network with few regulators."""

import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut

pytestmark = pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")


def knockouts_and_knockdowns(seed, p=24, hubs=3):
    """One row each. A regulator's loss switches its targets on, far beyond its own fall."""
    rng, names = np.random.default_rng(seed), [f"g{j}" for j in range(p)]
    regulator, reach = rng.integers(hubs, size=p), np.geomspace(6, 60, p)
    steepness = rng.uniform(1, 4, p)
    rows = [("control", *rng.normal(size=p)) for _ in range(10)]
    for j in range(p):
        for dose in (0.5, 1.0):
            change = -10 * dose * (np.arange(p) == j)
            change += reach * dose**steepness * (regulator == j) * (np.arange(p) >= hubs)
            rows.append((f"g{j} {dose}", *(change + rng.normal(size=p))))
    edges = {(names[regulator[j]], names[j]) for j in range(hubs, p)}
    return pd.DataFrame(rows, columns=["condition", *names]), edges


def test_a_regulator_and_not_its_strongest_target_is_named_and_is_mostly_the_cause():
    scores = []
    for seed in range(3):
        data, edges = knockouts_and_knockdowns(seed)
        result = ut.discover(data, "condition", baseline="control", n_latents=0)
        first = result.interventions.groupby("environment")["variable"].first()
        assert sum(name.split()[0] == gene for name, gene in first.items()) >= 46
        found = set(result.graph.edges)
        scores.append(2 * len(found & edges) / (len(found) + len(edges)))
    assert np.median(scores) > 0.9  # on some problems one target does outscore its regulator


def test_a_known_target_is_kept_though_one_hit_for_each_condition_would_leave_it_out():
    data = knockouts_and_knockdowns(0, p=12)[0]
    data = data[~data["condition"].str.startswith("g7 ")]
    result = ut.discover(data, "condition", baseline="control", n_latents=0, known_targets=["g7"])
    assert "g7" in result.targets
