"""The posterior of the wider model: which pair was disturbed, how, and how much."""

import json
import zipfile

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import utlvce_pm as ut
from problems import ENV

pytestmark = pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")

DESIGN = {"shift": {"x1": "mean"}, "noise": {"x3": "variance"}, "cut": {"x2": "cut"}, "placebo": []}
SHORT = {"baseline": "control", "draws": 20, "chains": 2, "n_latents": 1}


@pytest.fixture(scope="module")
def screen():
    return ut.simulate.experiment(ut.simulate.chain(6), interventions=DESIGN, rows=300)


@pytest.fixture(scope="module")
def sampled(screen):
    return ut.sample_posterior(screen.data, ENV, **SHORT | {"draws": 100})


def test_the_disturbed_pairs_are_the_probable_ones(screen, sampled):
    shares = sampled.intervention_probability
    assert (shares.index.name, list(shares.columns)) == ("environment", list(screen.dag))
    probable = shares.stack()[lambda share: share > 0.5]
    assert set(probable.index) == {("shift", "x1"), ("noise", "x3"), ("cut", "x2")}
    assert not shares.loc["control"].any()


def test_kinds_and_sizes_match_the_truth_and_the_best_fit(screen, sampled):
    keys = ["environment", "variable"]
    truth, best = screen.interventions.set_index(keys), sampled.result.interventions.set_index(keys)
    table = sampled.interventions.set_index(keys).loc[truth.index]
    assert table["kind"].tolist() == truth["kind"].tolist()
    assert table["mean_shift"].to_numpy() == pytest.approx(truth["mean_shift"], abs=0.5)
    assert table["variance_ratio"].to_numpy() == pytest.approx(truth["variance_ratio"], rel=0.3)
    assert best.loc[truth.index, "size"].between(table["size_lower"], table["size_upper"]).all()
    assert (table["size_upper"] < 2 * table["size_lower"]).all()


def test_idata_holds_the_pairs_and_survives_netcdf(sampled, tmp_path):
    sampled.idata.to_netcdf(tmp_path / "draws.nc")
    draws = xr.load_dataset(tmp_path / "draws.nc", group="posterior")
    for pair, share in draws["is_disturbed"].mean(["chain", "draw"]).to_series().items():
        assert sampled.intervention_probability.at[*pair.split(": ")] == pytest.approx(share)
    sizes = az.summary(sampled.idata, var_names=["size"], coords={"pair": ["cut: x2"]})
    listed = sampled.interventions.query("environment == 'cut'")["size"].iloc[0]
    assert float(sizes["mean"].iloc[0]) == pytest.approx(listed, rel=0.05)


def test_acceptance_is_reported_by_move(sampled):
    accepted = sampled.acceptance["accepted"]
    assert "add a latent" not in accepted  # their number is fixed
    for move in ("add an edge", "change an intervention", "follow the gradient"):
        assert 0 < accepted[move] < 1


def test_known_interventions_and_input_options_hold(screen):
    data = screen.data.assign(note="text")
    data.loc[::50, "x0"] = np.nan
    posterior = ut.sample_posterior(
        data,
        ENV,
        known_interventions={"placebo": {"x0": "gain"}},
        columns=["x3", "x2", "x1", "x0"],
        missing="model",
        **SHORT,
    )
    row = posterior.interventions.set_index(["environment", "variable"]).loc["placebo", "x0"]
    assert row[["probability", "kind", "kind_probability"]].tolist() == [1, "gain", 1]
    assert list(posterior.intervention_probability) == ["x3", "x2", "x1", "x0"]


def test_a_target_of_the_papers_model_is_disturbed_but_in_the_baseline(screen):
    posterior = ut.sample_posterior(screen.data, ENV, interventions="variance", **SHORT)
    shares = posterior.intervention_probability
    assert shares["x3"].tolist() == [0, 1, 1, 1, 1]
    assert shares.loc["placebo"].tolist() == posterior.target_probability.tolist()


def test_the_time_limit_cuts_the_chains_short(screen):
    with pytest.warns(ut.ConvergenceWarning, match="chains reached the time limit after 4 of"):
        cut = ut.sample_posterior(screen.data, ENV, time_limit=1e-6, **SHORT)
    assert cut.idata["posterior"]["n_edges"].shape == (2, 4)


def test_a_saved_posterior_has_the_documented_keys_and_comes_back_whole(sampled, tmp_path):
    sampled.save(tmp_path / "file")
    with zipfile.ZipFile(tmp_path / "file") as archive:
        document = json.loads(archive.read("contents.json"))
    assert document["format_version"] == 3
    assert " ".join(document["posterior"]["draws"]) == (
        "dags interventions n_latents log_posterior weights mean_shifts variance_ratios gains "
        "sizes misfits replicates moves"
    )
    loaded = ut.load(tmp_path / "file")
    for name in ("interventions", "edge_probability", "acceptance", "diagnostics"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(sampled, name))
    assert loaded.summary() == sampled.summary()
