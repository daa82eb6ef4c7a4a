"""The check of fit names the fault that was put into the data, and no other."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import utlvce_pm as ut
from utlvce_pm._fit.bends import Bends

pytestmark = pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")

NAMES = list("abcdef")
QUICK = {"baseline": "control", "n_latents": 0, "measurement_noise": "auto"}


def chain(rows=400, link=lambda c: 0.7 * c, drift=0.0):
    """a -> b -> c -> d -> e -> f, with `link` from c to d, and a shift of each variable."""
    rng, tables = np.random.default_rng(1), {}
    for name in ["control", *NAMES]:
        x = rng.normal(size=(rows, 6))
        x += 3.0 * (np.array(NAMES) == name) + drift * rng.normal(size=6)
        for j in range(1, 6):
            x[:, j] += link(x[:, 2]) if j == 3 else 0.7 * x[:, j - 1]
        tables[name] = pd.DataFrame(x, columns=NAMES)
    return tables


def test_a_curved_relation_is_named_and_saved(tmp_path):
    found = ut.discover(chain(link=lambda c: np.sqrt(1 + 4 * c**2) / 1.5), **QUICK)
    assert found.check.verdict != "good" and found.check.curved_pairs[0][:2] == ("c", "d")
    assert "'d' against 'c'" in " ".join(found.warnings)
    assert "ranks" not in found.check.remedy and "feedback" not in found.check.remedy
    found.save(tmp_path / "result.utlvce")
    assert ut.load(tmp_path / "result.utlvce").check == found.check


def test_a_bent_scale_is_told_from_a_curve_and_its_remedy_works():
    tables = chain(2000)
    data = {e: tables[e].assign(c=np.tanh(2 * tables[e]["c"])) for e in ("control", "d", "e", "f")}
    assert "ranks=True" in ut.discover(data, **QUICK).check.remedy
    assert ut.discover(data, ranks=True, **QUICK).check.verdict == "good"


def test_advice_from_the_input_stage_is_not_repeated():
    found = ut.discover({name: np.exp(rows) for name, rows in chain().items()}, **QUICK)
    assert "follow the warning on the data" in found.check.remedy
    assert sum("--log auto" in message for message in found.warnings) == 1


def test_memory_too_slight_for_the_input_stage_is_named():
    noise = np.random.default_rng(0).normal(size=(7, 200, 12))
    found = ut.discover(list(lfilter([1], [1, -0.44], noise, axis=1)), n_latents=0)
    assert len(found.warnings) == 1
    assert "serial=True" in found.check.remedy


def test_unexplained_means_are_reported():
    edges = list(itertools.pairwise(NAMES))
    hits = {name: {name: "mean"} for name in NAMES}
    clean, drifting = (
        ut.fit(chain(drift=drift), edges, interventions=hits, n_latents=0).check
        for drift in (0.0, 1.5)
    )
    assert (clean.verdict, clean.mean_misfit, clean.curved_pairs) == ("good", 0.0, ())
    assert drifting.verdict != "good" and drifting.mean_misfit > 0.25
    assert "changes of mean" in str(drifting)


def test_few_rows_are_not_called_a_good_fit():
    few, fewest = (ut.discover(chain(rows), **QUICK) for rows in (4, 1))
    assert few.check.verdict == fewest.check.verdict == "undetermined"
    assert "too few to judge" in few.summary() and "too few to judge" not in " ".join(few.warnings)
    assert "too few to judge" in " ".join(fewest.warnings)


@pytest.mark.parametrize("noise", ["exponential", "laplace", "uniform"])
@pytest.mark.parametrize("backwards", [False, True])
def test_a_straight_relation_is_not_curved_whatever_its_noise(noise, backwards):
    x = getattr(np.random.default_rng(0), noise)(size=(5000, 2)) @ [[1, 1], [0, 1]]
    x = x[:, ::-1] if backwards else x
    weights = np.array([[0, np.polyfit(*x.T, 1)[0]], [0, 0]])
    assert Bends.of([x], weights, np.ones((1, 2), dtype=bool)).pairs == ()
