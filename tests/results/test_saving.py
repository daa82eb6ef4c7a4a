import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import utlvce_pm as ut
from problems import ENV, arrays

SAMPLES = Path(__file__).parent / "samples"


@pytest.mark.parametrize("name", ["result", "selection", "posterior"])
def test_round_trip(name, request, tmp_path):
    saved = request.getfixturevalue(name)
    saved.save(tmp_path / "file")
    loaded = ut.load(tmp_path / "file")
    assert loaded.summary() == saved.summary()
    assert loaded.settings == saved.settings
    assert loaded.effect("x1", "x4") == saved.effect("x1", "x4")
    assert list(tmp_path.iterdir()) == [tmp_path / "file"]


@pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")
def test_knowledge_and_numbered_names_survive(truth, tmp_path):
    known = ut.KnownPerturbations([1, 5, 5, 5, 5], 0.5)
    saved = ut.discover(
        arrays(truth.data), required_edges=[(1, 0)], latent_covariance=known, seed=7
    )
    saved.save(tmp_path / "file")
    loaded = ut.load(tmp_path / "file")
    assert loaded.equivalence_class == saved.equivalence_class
    assert (loaded.settings["seed"], loaded.settings["required_edges"]) == (7, [(1, 0)])
    rows = arrays(truth.data)
    assert loaded.fit.held_out_loss(rows) == pytest.approx(saved.fit.held_out_loss(rows))


def test_version_1_result_still_opens():
    loaded = ut.load(SAMPLES / "result-v1.utlvce")
    assert loaded.equivalence_class.directed == {("b", "c"), ("c", "d"), ("d", "e")}
    assert (loaded.targets, loaded.n_latents) == ({"c"}, 1)
    assert loaded.effect("c", "e").value == pytest.approx(0.274682, abs=1e-6)
    assert loaded.candidates.index.tolist() == ["chain", "empty"]
    assert loaded.pruning_path["stage"].iloc[-1] == "targets"
    assert "c -> d" in loaded.summary()


def test_version_1_posterior_still_opens():
    loaded = ut.load(SAMPLES / "posterior-v1.utlvce")
    assert loaded.edge_probability.at["c", "d"] == pytest.approx(1.0)
    assert loaded.effect("c", "e").value == pytest.approx(0.273326, abs=1e-6)
    assert loaded.idata["posterior"]["is_target"].shape == (2, 10, 5)
    assert "2 chains of 10 draws" in loaded.summary()


def test_version_2_files_still_open():
    result = ut.load(SAMPLES / "result-v2.utlvce")
    assert result.interventions[["environment", "variable", "kind"]].to_numpy().tolist() == [
        ["up", "b", "mean"],
        ["off", "d", "cut"],
    ]
    assert result.predict({"b": 1.0}).at["e", "change"] == pytest.approx(0.337588, abs=1e-6)
    posterior = ut.load(SAMPLES / "posterior-v2.utlvce")
    assert posterior.intervention_probability.at["off", "b"] == pytest.approx(0.1)
    assert posterior.effect("b", "e").value == pytest.approx(0.324584, abs=1e-6)
    assert ut.load(SAMPLES / "stability-v2.utlvce").intervention_frequency.at["off", "d"] == 1


def test_a_version_2_answer_from_the_means_alone_keeps_its_intervals():
    result = ut.load(SAMPLES / "result-v2-from-means.utlvce")
    assert result.effect(0, 3).value == pytest.approx(0.314691, abs=1e-6)
    assert result.effect(0, 3).standard_error == pytest.approx(0.0605, rel=0.15)
    assert len(result.interventions) == 7
    assert np.isfinite(result.fit.log_posterior)


def test_version_3_files_still_open():
    counted = ut.load(SAMPLES / "stability-v3.utlvce")
    result = counted.result
    assert (result.loops, result.confounded_pairs) == ([{"b", "c"}], [("d", "f")])
    assert result.effect("a", "d").value == pytest.approx(-0.105857, abs=1e-6)
    assert result.fit.log_posterior == result.steps["log_posterior"].max()
    assert counted.loop_frequency["b"] == 1


def rewritten(path, change):
    with zipfile.ZipFile(SAMPLES / "result-v1.utlvce") as old, zipfile.ZipFile(path, "w") as new:
        document = json.loads(old.read("contents.json"))
        change(document)
        for name in old.namelist():
            new.writestr(name, json.dumps(document) if name == "contents.json" else old.read(name))
    return path


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    with pytest.raises(ut.InputError, match="format version 99.*Upgrade"):
        ut.load(rewritten(tmp_path / "file", lambda d: d.update(format_version=99)))


def test_a_missing_part_is_damage(tmp_path):
    with pytest.raises(ut.InputError, match="damaged"):
        ut.load(rewritten(tmp_path / "file", lambda d: d["result"].pop("parameters")))


def test_damage_is_refused_or_harmless(tmp_path):
    whole, rng = (SAMPLES / "result-v1.utlvce").read_bytes(), np.random.default_rng(0)
    expected, refused = ut.load(SAMPLES / "result-v1.utlvce").summary(), 0
    for at in rng.integers(len(whole), size=150):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            (tmp_path / "file").write_bytes(content)
            try:
                assert ut.load(tmp_path / "file").summary() == expected
            except ut.InputError:
                refused += 1
    assert refused > 200


def test_a_failed_save_keeps_the_old_file(truth, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (tmp_path / "file").write_text("old")
    found = ut.discover(truth.data, ENV, n_latents=1)
    monkeypatch.setattr("os.fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        found.save(tmp_path / "file")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
