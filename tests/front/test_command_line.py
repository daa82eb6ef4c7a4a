import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut
from problems import ENV, renamed
from utlvce_pm._cli import commands, demo
from utlvce_pm._cli.arguments import parse
from utlvce_pm._cli.main import main


@pytest.fixture(autouse=True)
def files(truth, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth.data.to_csv("data.csv", index=False)
    edges = "".join(f"{a},{b}\n" for a, b in truth.dag.edges)
    (tmp_path / "true.csv").write_text(f"cause,effect\n{edges}")
    (tmp_path / "cycle.csv").write_text("cause,effect\nx0,x1\nx1,x2\nx2,x0\n")
    (tmp_path / "notes.html").write_text("mine")
    (tmp_path / "other.dot").write_text("digraph { x0 -> x7 }")


@pytest.fixture
def run(capsys):
    def call(command, flags="", status=0):
        data = [] if command == "demo" else ["data.csv", "--environment", ENV]
        assert main([command, *data, *flags.split()]) == status
        return capsys.readouterr()

    return call


def test_discover_prints_what_python_finds(run, result):
    assert run("discover").out.strip() == result.summary()
    answer = json.loads(run("discover", "--json --effect x3 x5").out)
    assert {tuple(edge) for edge in answer["edges"]} == set(result.dag.edges)
    assert set(map(frozenset, answer["undirected"])) == {
        frozenset(edge) for edge in result.equivalence_class.undirected
    }
    assert (answer["targets"], answer["n_latents"]) == (["x3"], 1)
    assert answer["effects"][0]["value"] == pytest.approx(result.effect("x3", "x5").value)


def test_several_baselines_and_text_for_missing(run, truth):
    table = truth.data.astype({"x1": object})
    table.loc[3, "x1"] = "<LOD"
    table.to_csv("data.csv", index=False)
    flags = "--baseline 1 --baseline 0 --missing-values <LOD,-999 --drop-missing --n-latents 1"
    answer = json.loads(run("discover", f"{flags} --json").out)
    assert (answer["environments"], answer["settings"]["baseline"]) == ([1, 2, 3, 4], 1)
    assert "Dropped 1 of" in answer["warnings"][0]


def test_one_file_for_each_environment(truth, capsys):
    for name, rows in renamed(truth)[0].groupby(ENV):
        rows.drop(columns=ENV).to_csv(f"e{name}.csv", index=False)
    files = [f"e{k}.csv" for k in range(5)]
    assert main(["discover", *files, "--json", "--known-targets", '"a,b",p44/42']) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["environments"] == ["e0", "e1", "e2", "e3", "e4"]
    assert answer["targets"] == ["p44/42", "été", "a,b"]


def test_fit(run, truth):
    flags = "--dag true.csv --targets x3 --n-latents 1 --lambda 0.5 --json"
    penalty = ut.Penalty(0.5)
    fit = ut.fit(truth.data, truth.dag, ["x3"], 1, environment=ENV, penalty=penalty)
    assert json.loads(run("fit", flags).out)["score"] == pytest.approx(fit.score)
    assert json.loads(run("fit", "--dag true.csv --json --targets").out)["targets"] == []


def test_select(run):
    answer = json.loads(run("select", "--candidates other.dot true.csv --prune --json").out)
    assert [row["candidate"] for row in answer["candidates"]] == ["true", "other"]


def test_posterior(run, tmp_path):
    flags = "--draws 20 --chains 2 --json --out kept --required-edge x0 x1 --tier x1 --tier x2,x3"
    answer = json.loads(run("posterior", flags).out)
    assert answer["edge_probability"]["x0"]["x1"] == 1
    assert answer["edge_probability"]["x2"]["x1"] == 0
    assert ut.load("kept/posterior.utlvce").settings["draws"] == 20
    assert (tmp_path / "kept" / "report.html").read_text().count("<img") == 5


@pytest.mark.parametrize(
    ("command", "flags", "measure"),
    [
        ("posterior", "--draws 20 --chains 2", "probability"),
        ("stability", "--resamples 2", "frequency"),
    ],
)
def test_how_sure_each_intervention_is(command, flags, measure, capsys):
    design = {"ko": {"x1": "cut"}, "drug": {"x3": "mean"}}
    truth = ut.simulate.experiment(ut.simulate.chain(4), interventions=design, n_latents=0)
    truth.data.assign(dose=1).to_csv("data.csv", index=False)
    flags += " --baseline control,1 --known-intervention drug,1 x0 --no-measurement-noise --json"
    flags += " --time-limit 900 --effect x1 x2 --out kept"
    assert main([command, "data.csv", "--environment", ENV, "dose", *flags.split()]) == 0
    answer = json.loads(capsys.readouterr().out)
    shares = answer[f"intervention_{measure}"]
    assert shares["ko,1"]["x1"] == shares["drug,1"]["x0"] == shares["drug,1"]["x3"] == 1
    assert not any(shares["control,1"].values())
    assert answer["effects"][0]["value"] == pytest.approx(truth.effect("x1", "x2"), abs=0.1)
    assert "ko,1" in set(pd.read_csv("kept/interventions.csv")[ENV])
    assert main(["show", "kept", "--json", "--effect", "x1", "x2"]) == 0
    assert json.loads(capsys.readouterr().out)[f"edge_{measure}"] == answer[f"edge_{measure}"]
    assert main(["suggest", "kept"]) == main(["predict", "kept", "x1=1"]) == 0
    assert ("bits" in capsys.readouterr().out) == (command == "posterior")


def test_demo_shows_the_truth(run):
    text = run("demo", "--seed 3").out
    assert "(truth: " in text
    for row in demo.problem(3).interventions.itertuples():
        assert re.search(rf"{row.environment} +{row.variable} +{row.kind}.* {row.kind}", text)


@pytest.mark.parametrize(
    ("out", "names"),
    [
        (
            "a/b",
            "edges.csv graph.dot graph.gml graph.graphml interventions.csv report.html "
            "result.utlvce",
        ),
        ("a/b/mine.utlvce", "mine.html mine.utlvce"),
        ("a/b/mine.gml", "mine.gml mine.html"),
        ("a/b/mine.json", "mine.html mine.json"),
        ("a/b/mine.html", "mine.html"),
    ],
)
def test_out(run, tmp_path, out, names):
    run("fit", f"--dag true.csv --out {out}")
    assert sorted(path.name for path in (tmp_path / "a" / "b").iterdir()) == names.split()


@pytest.mark.parametrize("out", ["data.csv", "./true.csv", "link.csv", "folder"])
def test_out_never_overwrites_an_input(run, tmp_path, out):
    (tmp_path / "folder").mkdir()
    (tmp_path / "link.csv").symlink_to("data.csv")
    os.link("true.csv", "folder/edges.csv")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert "overwrite the input" in run("fit", f"--dag true.csv --out {out}", status=2).err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("fit", "--dag cycle.csv", "cycle: 'x0' -> 'x1' -> 'x2'"),
        ("fit", "--dag absent.csv", "absent.csv"),
        ("discover", "--effect x0 x11", "Did you mean 'x1'"),
        ("discover", "--log", "Cannot take logs"),
        ("discover", "--out data.csv/inside", "to be a folder"),
        ("discover", "--out graph.png", "cannot write a .png"),
        ("discover", "--out notes.json", "would replace notes.html"),
        ("discover", "--kappa -1", "kappa"),
        ("discover", "--export-interventions hits.gml", "End its name in .csv"),
        ("discover", "--export-interventions data.csv", "overwrite the input"),
        ("discover", "--out a.csv --export-interventions a.csv", "writes a.csv too"),
    ],
)
def test_bad_input_is_one_message(run, command, flags, message):
    out, err = run(command, flags, status=2)
    assert not out
    assert err.startswith("utlvce-pm: error:")
    assert message in err


def test_the_flags_about_interventions_become_keywords(truth, result, monkeypatch, capsys):
    table = truth.data.assign(dose=truth.data[ENV] % 2)
    table[ENV] = np.where(table[ENV] == 0, "ctrl", "ko_x3")
    table.to_csv("data.csv", index=False)
    given = {}
    monkeypatch.setattr(
        ut, "discover", lambda data, **options: given.update(options) or result, raising=False
    )
    flags = (
        f"data.csv --environment {ENV} dose --baseline ctrl,0 --interventions-from-labels --json "
        "--known-intervention ko_x3,1 x1 x2 --interventions any --measurement-noise --time-limit 9"
    )
    assert main(["discover", *flags.split()]) == 0
    assert given == {
        "baseline": ("ctrl", 0),
        "known_interventions": {("ko_x3", 0): ["x3"], ("ko_x3", 1): ["x1", "x2"]},
        "interventions": "any",
        "measurement_noise": True,
        "time_limit": 9,
    }
    found = json.loads(capsys.readouterr().out)["interventions"]
    assert [row["variable"] for row in found] == result.interventions.variable.tolist()


def test_fit_takes_interventions(run):
    answer = json.loads(run("fit", "--dag true.csv --interventions 2 x3 --json").out)
    assert [(row["environment"], row["variable"]) for row in answer["interventions"]] == [(2, "x3")]


def test_the_interventions_are_exported_but_never_over_a_design_sheet(run, tmp_path):
    flags = "--dag true.csv --interventions 2 x3 --out kept --export-interventions hits.tsv"
    for _ in range(2):
        run("fit", flags)
    expected = ut.load("kept/result.utlvce").interventions
    for table in (pd.read_csv("hits.tsv", sep="\t"), pd.read_csv("kept/interventions.csv")):
        pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    (tmp_path / "kept" / "interventions.csv").write_text("condition,reagent\n")
    assert "did not write" in run("fit", flags, status=2).err


@pytest.fixture(scope="module")
def screen():
    """Raw intensities, of which the result has seen all conditions but the last two."""
    design = {f"ko_{k}": {f"x{k}": "mean"} for k in (0, 1, 5, 4, 3)} | {"placebo": {}}
    truth = ut.simulate.experiment(ut.simulate.chain(6), interventions=design, n_latents=0)
    raw = np.exp(truth.data.set_index(ENV) / 2).reset_index()
    is_new = raw[ENV].isin(["ko_3", "placebo"])
    return ut.discover(raw[~is_new], ENV, baseline="control", log=True), raw[is_new]


@pytest.fixture
def ask(screen, capsys):
    screen[0].save("result.utlvce")
    screen[1].to_csv("new.csv", index=False, sep=";", decimal=",")

    def call(words, status=0):
        assert main(words.split()) == status
        return capsys.readouterr()

    return call


def test_show_lists_the_strongest_condition_first(ask, screen, tmp_path):
    assert (text := ask("show .").out).strip() == screen[0].summary()
    sizes = screen[0].interventions.groupby(ENV)["size"].max().sort_values(ascending=False)
    assert re.findall(r"^ +(ko_\d)", text, re.MULTILINE) == list(sizes.index)
    assert "Nothing was found in control" in " ".join(text.split())
    assert "x0 on x2" in ask("show result.utlvce --effect x0 x2 --out again.gml").out
    assert (tmp_path / "again.gml").exists()


def test_only_a_terminal_gets_shortened_tables(ask, monkeypatch):
    monkeypatch.setattr(commands, "ROWS_AT_A_GLANCE", 2)
    assert "--all" not in ask("show .").out
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "and 3 more; summary() (--all)" in ask("show .").out
    assert "--all" not in ask("show . --all").out


def test_predict(ask, screen):
    expected = screen[0].predict({"x2": -1e-3, "x4": 0.0}, 0.5).reset_index()
    words = "predict result.utlvce x2=-1e-3 x4=0 --probability 0.5"
    assert json.loads(ask(f"{words} --json").out)["prediction"] == expected.to_dict("records")
    text = ask(f"{words} --out a/b.csv").out
    assert re.findall(r"^ +(x\d)", text, re.MULTILINE) == ["x2", "x4", "x3"]
    pd.testing.assert_frame_equal(pd.read_csv("a/b.csv"), expected, check_dtype=False)


def test_explain_reads_new_rows_as_the_fitted_ones_were(ask, screen):
    result, new = screen
    (row,) = json.loads(ask(f"explain . new.csv --environment {ENV} --json").out)["explanation"]
    (expected,) = result.explain(new[new[ENV] == "ko_3"]).to_dict("records")
    assert row == pytest.approx(expected | {ENV: "ko_3", "variable": "x3"})
    for name, rows in new.groupby(ENV):
        rows.to_parquet(f"{name}.parquet")
    text = " ".join(ask("explain . ko_3.parquet placebo.parquet").out.split())
    assert "ko_3 x3 mean" in text
    assert "Nothing was found in placebo" in text
    assert "None." in ask("explain . placebo.parquet").out


def test_suggest(ask, result):
    result.save("open.utlvce")
    table = json.loads(ask("suggest open.utlvce --json").out)["suggestions"]
    assert table[0] == {"variable": "x1", "settled": 2, "at_least": 2, "disturbed": False}
    assert "No direction is open" in ask("suggest .").out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("predict . x1", "NAME=AMOUNT"),
        ("predict . x1=much", "NAME=AMOUNT"),
        ("predict . x1=nan", "finite"),
        ("predict . x1=1 x1=2", "twice"),
        ("predict . x11=1", "Did you mean 'x1'"),
        ("predict . x1=1 --probability 95", "probability"),
        ("explain . data.csv", "Cannot take logs"),
        ("explain . new.csv --out new.csv", "overwrite the input"),
        ("suggest ..", "holds no result.utlvce"),
        ("suggest data.csv", "data.csv"),
        ("show . --out .", "overwrite the input"),
    ],
)
def test_a_bad_question_is_one_message(ask, words, message):
    assert message in ask(words, status=2).err


def test_what_reading_left_out_is_said_once(run, truth):
    table = truth.data.copy()
    table.loc[7, "x2"], table.loc[9, "x1"] = 1e4, np.nan
    table.to_csv("data.csv", index=False)
    text = " ".join(run("fit", "--dag true.csv --missing drop").out.split())
    assert text.count("gross outliers") == len(re.findall("Dropped 1 |Left out 1 ", text)) == 1


def test_files_may_follow_flags_that_take_optional_values():
    parsed = parse(["discover", "--log", "a.csv", "--environment", "drug"])
    assert (parsed.files, parsed.log, parsed.environment) == (["a.csv"], True, "drug")
    assert parse(["discover", "--environment", "drug", "a.csv"]).files == ["a.csv"]
    parsed = parse(["discover", "a.csv", "--environment", "drug", "dose", "--log", "auto"])
    assert (parsed.environment, parsed.log) == (["drug", "dose"], "auto")


def test_the_flags_that_messages_name_work(run, truth):
    table = truth.data.assign(x1=np.exp(truth.data.x1 / truth.data.x1.std()))
    table.loc[::30, "x2"] = -999
    table.to_csv("data.csv", index=False)
    advice = " ".join(json.loads(run("fit", "--dag true.csv --json").out)["warnings"])
    remedies = ["--log auto", "--missing-values=-999", "--missing model", "--outliers keep"]
    assert all(remedy in advice for remedy in remedies)
    answer = json.loads(run("fit", f"--dag true.csv --json {' '.join(remedies)}").out)
    assert not any(remedy in " ".join(answer["warnings"]) for remedy in remedies)


def test_genes_are_chosen_from_an_anndata_file(truth, capsys):
    values = truth.data.drop(columns=ENV).rename(index=str)
    adata = pytest.importorskip("anndata").AnnData(values)
    adata.obs["guide"] = np.where(truth.data[ENV] == 0, "control", "sg_x3")
    adata.write_h5ad("screen.h5ad")
    flags = "screen.h5ad --environment guide --perturbed-genes --most-variable 2 --json"
    assert main(["discover", *flags.split()]) == 0
    others = values.drop(columns="x3").var().nlargest(2).index
    assert json.loads(capsys.readouterr().out)["variables"] == ["x3", *others]


def test_only_deprecations_are_kept_out_of_the_output(run, monkeypatch):
    def noisy(_):
        warnings.simplefilter("always")
        warnings.warn("a refactor is coming", FutureWarning, stacklevel=1)
        warnings.warn("the disk is slow", RuntimeWarning, stacklevel=1)

    monkeypatch.delenv("PYTHONWARNINGS", raising=False)
    monkeypatch.setattr(commands, "run", noisy)
    shown = []
    monkeypatch.setattr(warnings, "showwarning", lambda message, *_: shown.append(str(message)))
    run("discover")
    assert shown == ["the disk is slow"]


def test_an_interrupt_that_lands_in_a_destructor_is_not_lost(run, monkeypatch):
    class Unlucky:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def work(_):
        Unlucky()
        for _ in range(3000):
            time.sleep(0.01)

    monkeypatch.setattr(commands, "run", work)
    assert run("discover", status=130).err.strip() == "Interrupted."


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "utlvce_pm", "discover", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--environment" in done.stdout
    assert "numpy" not in done.stderr


@contextlib.contextmanager
def foreground_job(command):
    """A process group that hears Ctrl-C, which children of a background job would ignore."""
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.parametrize("pause", [0, 0.5])  # before the workers exist, and while they start
def test_ctrl_c_leaves_no_file_worker_or_traceback(tmp_path, pause):
    flags = f"data.csv --environment {ENV} --draws 100000 --n-jobs 2 --progress --out kept"
    command = [sys.executable, "-m", "utlvce_pm", "posterior", *flags.split()]
    with foreground_job(command) as process:
        seen = b""
        while b"Sampling" not in seen and process.poll() is None:
            seen += process.stderr.read1()
        time.sleep(pause)
        os.killpg(process.pid, signal.SIGINT)
        # The workers hold standard output too, so this returns only when all of them have ended.
        rest = process.communicate(timeout=120)[1].decode()
    assert process.returncode == 130
    assert rest.strip().endswith("Interrupted.")
    assert "Traceback" not in rest
    assert not (tmp_path / "kept").exists()


def test_the_protein_data(real_data, capsys):
    assert main(["discover", *map(str, sorted(real_data.glob("sachs/*.csv")))]) == 0
    text = capsys.readouterr().out
    assert "11 variables, 8 environments" in text
    assert "--log" in text


def test_around_narrows_the_summary_and_the_report(run, result, tmp_path):
    out = run("discover", "--around x6 --out part.utlvce").out
    assert out.strip() == result.summary(around="x6")
    page = (tmp_path / "part.html").read_text()
    assert "x5 -&gt; x6" in page and "x4 -&gt; x5" not in page
    assert "in --around" in run("discover", "--around x66", status=2).err
