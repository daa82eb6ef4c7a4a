"""Study designs and priors on edges, from DoWhy and from the command line."""

import json

import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel

import utlvce_dowhy as plugin
import utlvce_pm as ut
from utlvce_pm._cli.arguments import parse
from utlvce_pm._cli.main import main

QUICK = {"baseline": "control", "n_latents": 0}
METHOD = "utlvce.latent_scm"


def trial(binary=False, n=600):
    """t -> y -> z, with weights 0.8. A site and an age act on all three."""
    rng = np.random.default_rng(0)
    env = np.repeat(["control", "more_t", "more_y"], n)
    batch, age = rng.integers(3, size=3 * n), rng.normal(size=3 * n)
    t, y, z = rng.normal(size=(3, 3 * n)) + np.array([0, 2, -1])[batch] + age
    t = t + 1.5 * (env == "more_t")
    t = (t > 1).astype(int) if binary else t
    y = y + 0.8 * t + 2 * (env == "more_y")
    columns = {"t": t, "y": y, "z": z + 0.8 * y, "env": env, "batch": batch, "age": age}
    return pd.DataFrame(columns).assign(minute=np.arange(3 * n))


DESIGN = {"covariates": ["batch", "age"], "serial": "minute"}


def test_dowhy_adjusts_for_covariates():
    model = plugin.causal_model(trial(), "t", "y", "env", **DESIGN, **QUICK)
    estimand = model.identify_effect()
    assert {"batch", "age"} <= set(estimand.get_backdoor_variables())
    regression = model.estimate_effect(estimand, "backdoor.linear_regression", effect_modifiers=[])
    ours = model.estimate_effect(estimand, METHOD)
    assert [ours.value, regression.value] == pytest.approx([0.8, 0.8], abs=0.06)
    lower, upper = ours.get_confidence_intervals(method="bootstrap")
    assert upper - lower == pytest.approx(2 * 1.96 / 1800**0.5, rel=0.3)
    for refuter in ("random_common_cause", "data_subset_refuter"):
        refuted = model.refute_estimate(estimand, ours, refuter, num_simulations=2)
        assert refuted.new_effect == pytest.approx(0.8, abs=0.08)
    again = plugin.causal_model(trial(), "t", "y", result=plugin.result_of(model))
    assert plugin.estimate_effect(again).value == pytest.approx(ours.value)


def test_the_learner_takes_a_design():
    plugin.register()
    model = CausalModel(trial(), "t", "y")
    model.learn_graph("utlvce", environment="env", **DESIGN, **QUICK)
    assert plugin.estimate_effect(model).value == pytest.approx(0.8, abs=0.06)


def test_a_binary_treatment_gets_its_effect_or_a_limit():
    table = trial(binary=True, n=2000)
    with pytest.warns(ut.UtlvceWarning):
        model = plugin.causal_model(table, "t", "y", "env", **DESIGN, **QUICK)
    assert plugin.estimate_effect(model).value == pytest.approx(0.8, abs=0.1)
    model = plugin.causal_model(trial(binary=True), "t", "y", "env", ranks=True, **DESIGN, **QUICK)
    with pytest.raises(ut.InputError, match=r"'t' has 2 levels.*leave out ranks=True"):
        plugin.estimate_effect(model)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    trial().to_csv("rows.csv", index=False)

    def call(command, flags="", status=0):
        common = "--covariates batch age --serial minute --n-latents 0 --json"
        words = f"{command} rows.csv --environment env --baseline control {common} {flags}"
        assert main(words.split()) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return call


def test_flags_give_what_python_gives(run, capsys):
    answer = run("discover", "--ranks --out answer.utlvce")
    result = ut.discover(trial(), "env", ranks=True, **DESIGN, **QUICK)
    assert answer["log_posterior"] == pytest.approx(result.fit.log_posterior)
    assert answer["edges"] == [["t", "y"], ["y", "z"]]
    assert main(["explain", "answer.utlvce", "rows.csv", "--environment", "env", "--json"]) == 0
    listed = json.loads(capsys.readouterr().out)["explanation"]
    assert [(r["environment"], r["variable"]) for r in listed] == [("more_t", "t"), ("more_y", "y")]
    for words in (["--serial", "rows.csv"], ["rows.csv", "--serial"]):
        parsed = parse(["discover", *words])
        assert (parsed.serial, parsed.files) == (True, ["rows.csv"])


@pytest.mark.parametrize(
    "text",
    [
        "cause,effect,probability\nt,y,0.9\ny,z,0.02\n",
        ",y,z\nt,0.9,\ny,NA,0.02\n",
        "Effect;Cause;Probability\ny;t;0,9\nz;y;0,02\n",
    ],
)
def test_edge_prior_reads_either_layout(run, tmp_path, text):
    (tmp_path / "prior.csv").write_text(text)
    prior = {("t", "y"): 0.9, ("y", "z"): 0.02}
    expected = ut.discover(trial(), "env", edge_prior=prior, **DESIGN, **QUICK).fit.log_posterior
    assert run("discover", "--edge-prior prior.csv")["log_posterior"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "command", ["discover", "stability --resamples 2", "posterior --draws 20 --chains 2"]
)
def test_every_search_takes_an_edge_prior(run, tmp_path, command):
    name, _, flags = command.partition(" ")
    assert run(name, f"{flags} --edge-prior 0.2")["settings"]["edge_prior"] == pytest.approx(0.2)
    (tmp_path / "prior.csv").write_text("cause,effect,probability\nt,y,7\n")
    assert "the value 7.0" in run(name, f"{flags} --edge-prior prior.csv", status=2)


def test_a_bad_edge_prior_is_named(run, tmp_path):
    (tmp_path / "prior.csv").write_text("from,to,p\nt,y,0.5\n")
    assert "Cannot tell the layout" in run("discover", "--edge-prior prior.csv", status=2)
    assert "neither a number nor a file" in run("discover", "--edge-prior high", status=2)
