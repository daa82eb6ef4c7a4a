import base64
import itertools
import re
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PathCollection
from matplotlib.markers import MarkerStyle

import utlvce_pm as ut
from problems import ENV, ODD_NAMES, renamed
from utlvce_pm._plots import style
from utlvce_pm._plots.layout import place


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend(ax):
    return {text.get_text() for text in ax.get_legend().get_texts()}


def test_every_picture_draws_on_the_given_axes(truth, result, selection, posterior):
    arguments = {
        "graph": [result],
        "against_truth": [result, truth],
        "interventions": [result],
        "strengths": [result],
        "candidates": [selection],
        "pruning_path": [selection],
        "edge_probabilities": [posterior],
        "intervention_probabilities": [posterior],
        "target_probabilities": [posterior],
        "effect": [posterior, "x0", "x2"],
    }
    assert set(arguments) == set(ut.plots.__all__) - {"validation"}  # it has a test of its own
    for name, given in arguments.items():
        ax = plt.subplots()[1]
        assert getattr(ut.plots, name)(*given, ax=ax) is ax
        assert ax.has_data()
        getattr(ut.plots, name)(*given).figure.canvas.draw()


def test_the_graph_marks_open_directions_targets_and_hidden_causes(truth, result):
    ax = ut.plots.graph(result)
    assert legend(ax) == {"cause to effect", "direction open", "target", "hidden cause H1 acts"}
    assert sum(line.get_linestyle() == "--" for line in ax.lines) == 2
    assert legend(ut.plots.graph(truth.dag)) == {"cause to effect"}


def test_against_truth_tells_each_kind_of_error():
    truth = ut.EquivalenceClass([("a", "b"), ("b", "c"), ("c", "d")], ["a", "b", "c"])
    estimate = ut.EquivalenceClass([("a", "b"), ("c", "b"), ("d", "a")], ["b", "c", "d"])
    edges = {"right", "direction differs", "missed", "false"}
    targets = {"target, found", "false target", "missed target"}
    assert legend(ut.plots.against_truth(estimate, truth)) == edges | targets


def test_rows_of_the_edge_picture_are_causes(posterior):
    shown = ut.plots.edge_probabilities(posterior).images[0].get_array()
    assert shown[3, 4] > 0.9 > 0.1 > shown[4, 3]


@pytest.mark.parametrize("seed", range(8))
def test_boxes_never_overlap_and_edges_lead_down(seed):
    dag = nx.to_numpy_array(ut.simulate.erdos_renyi(20, 0.04 * seed, seed=seed)) > 0
    widths = np.random.default_rng(seed).uniform(0.4, 1.5, 20)
    centres, routes = place(dag, widths)
    for i, j in itertools.combinations(range(20), 2):
        across, down = np.abs(centres[i] - centres[j])
        assert down > 0.4 or across > (widths[i] + widths[j]) / 2
    assert len(routes) == dag.sum()
    assert all((np.diff(route[:, 1]) < 0).all() for route in routes.values())


def test_the_wrong_kind_of_answer_is_refused(result):
    with pytest.raises(ut.InputError, match="takes a Posterior"):
        ut.plots.edge_probabilities(result)
    with pytest.raises(ut.InputError, match="Use select"):
        ut.plots.candidates(result)


def test_the_report_is_self_contained_and_names_stay_text(truth, tmp_path):
    data, dag = renamed(truth)
    found = ut.select(data, {"<script>": dag, "$x$": []}, True, environment=ENV)
    ut.write_report(found, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not re.search("<script|<b>|https?:", page)
    pictures = [
        ElementTree.fromstring(base64.b64decode(source))
        for source in re.findall(r'src="data:image/svg\+xml;base64,(.*?)"', page)
    ]
    assert len(pictures) == 5
    assert set(ODD_NAMES) <= set(pictures[0].itertext())
    assert not plt.get_fignums()


def test_long_names_stay_distinct():
    names = [f"concentration of phosphorylated {k} in the cytoplasm (nM)" for k in "abc"]
    ax = ut.plots.graph(nx.path_graph(names, nx.DiGraph))
    assert len({text.get_text() for text in ax.texts}) == 3


def marked(ax):
    """{(environment, variable): meaning}, read off the picture through its legend."""
    columns, rows = ([t.get_text() for t in a.get_ticklabels()] for a in (ax.xaxis, ax.yaxis))
    shapes = {}
    for handle in ax.get_legend().get_lines():
        marker = MarkerStyle(handle.get_marker())
        shape = marker.get_path().transformed(marker.get_transform())
        shapes[shape.vertices.tobytes()] = handle.get_label()
    return {
        (rows[int(y)], columns[int(x)]): shapes[dots.get_paths()[0].vertices.tobytes()]
        for dots in ax.collections
        if isinstance(dots, PathCollection)
        for x, y in dots.get_offsets()
    }


def boxes(ax):
    return {text.get_text() for text in ax.texts if " of " not in text.get_text()}


@pytest.fixture(scope="module")
def screen():
    """Too large for one picture, or for a table at a glance."""
    dag = ut.simulate.chain(70)
    truth = ut.simulate.experiment(dag, conditions=70, hits=1, kinds="mean", rows=40, n_latents=0)
    fit = ut.fit(truth.data, dag, n_latents=0, environment=ENV, interventions=truth.interventions)
    return ut.Result._of_fit(fit)


def test_the_interventions_picture_shows_kind_size_and_truth():
    design = {"a": {"x1": "mean", "x3": "cut"}, "b": {"x2": "gain"}, "c": {"x0": "variance"}}
    truth = ut.simulate.experiment(ut.simulate.chain(5), interventions=design, n_latents=0)
    fit = ut.fit(truth.data, truth.dag, n_latents=0, environment=ENV, interventions=design)
    ax = ut.plots.interventions(fit, truth={"a": ["x1"], "c": ["x4"]})
    is_up = truth.interventions.set_index("variable").at["x1", "mean_shift"] > 0
    assert marked(ax) == {
        ("a", "x1"): "mean up" if is_up else "mean down",
        ("a", "x3"): "cut",
        ("b", "x2"): "gain",
        ("c", "x0"): "mean and variance",  # a kind given by name frees the mean too
    }
    shades = ax.images[0].get_array()
    assert shades.count() == 4
    assert shades[2, 2] == fit.interventions.set_index("variable").at["x2", "size"]
    frames = {tuple(path.vertices[0] + 0.5) for path in ax.collections[-1].get_paths()}
    assert frames == {(1, 1), (4, 3)}
    with pytest.raises(ut.InputError, match="Unknown name 'd' in the environments of truth"):
        ut.plots.interventions(fit, truth={"d": ["x1"]})


def test_no_intervention_is_said_so(truth):
    fit = ut.fit(truth.data, truth.dag, [], 1, environment=ENV)
    ax = ut.plots.interventions(fit)
    ax.figure.canvas.draw()
    assert ax.get_title().startswith("No intervention") and ax.get_legend() is None


def test_large_pictures_keep_the_strongest(screen):
    largest = screen.interventions.nlargest(50, "size")
    ax = ut.plots.interventions(screen)
    assert set(marked(ax)) == set(zip(largest[ENV], largest["variable"], strict=True))
    assert [text.get_text() for text in ax.get_yticklabels()] == largest[ENV].tolist()
    assert ax.get_xlabel() == "variable (50 of 70)"
    assert len(marked(ut.plots.interventions(screen, most=None))) == 70

    spread = pd.Series(screen.fit._moments.scale, screen.fit.data.variables)
    weights = screen.fit.weights.mul(spread, axis=0).div(spread).abs().stack()
    assert boxes(ut.plots.graph(screen, most=2)) == set(weights.idxmax())
    assert len(boxes(ut.plots.graph(screen))) in (49, 50)
    assert ut.plots.strengths(screen).images[0].get_array().shape == (50, 50)


def test_against_a_large_truth_the_errors_come_first(screen):
    other = [*screen.dag.edges, ("x60", "x69")]
    ax = ut.plots.against_truth(screen.dag, other, most=4)
    assert {"x60", "x69"} <= boxes(ax) and "missed" in legend(ax)


def test_around_keeps_the_neighbourhood_everywhere(screen, tmp_path):
    near = {"x9", "x10", "x11", "x68", "x69"}
    chosen = ["x10", "x69"]
    assert boxes(ut.plots.graph(screen, around=chosen)) == near
    assert boxes(ut.plots.graph(screen, around="x10", most=2)) > {"x10"}
    assert {name for _, name in marked(ut.plots.interventions(screen, around=chosen))} == near
    for answer in (screen, screen.fit):
        tables = answer.summary(around=chosen).split("\nEdges\n")[1].split("\nDiagnostics")[0]
        assert set(re.findall(r"x\d+", tables)) == near
    ut.write_report(screen, tmp_path / "part.html", around=iter(chosen))
    tables = (tmp_path / "part.html").read_text().split("<h4>Edges")[1].split("<h4>Diag")[0]
    assert set(re.findall(r"x\d+", tables)) == near


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"around": "x100"}, "Unknown name 'x100' in around. Did you mean"),
        ({"around": []}, "around names no variable"),
        ({"most": 1}, "most must be a whole number from 2"),
    ],
)
def test_a_bad_choice_of_variables_is_refused(screen, options, message):
    for picture in (ut.plots.graph, ut.plots.interventions, ut.plots.strengths):
        with pytest.raises(ut.InputError, match=message):
            picture(screen, **options)
    assert not plt.get_fignums()


def test_a_long_report_has_the_strongest_first_and_folds_the_rest(screen, tmp_path):
    ut.write_report(screen, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert f"<h4>Check of fit</h4><p>The fit is {screen.check.verdict}." in page
    table = page.split("<h4>Interventions")[1].split("<h4>")[0]
    shown, folded = (re.findall(r"drug_\d+", part) for part in table.split("<details>"))
    ranked = screen.interventions.sort_values("size", ascending=False)[ENV].tolist()
    assert (shown, folded) == (ranked[:60], ranked[60:])
    assert re.findall(r"drug_\d+", screen.summary().split("\nInterventions")[1])[:70] == ranked


def test_the_title_of_an_effect_gets_the_fonts_that_its_names_need(posterior, monkeypatch):
    def add_font(text):
        plt.rcParams["font.family"] = ["DejaVu Sans", "DejaVu Serif"]

    monkeypatch.setattr(style, "_add_fallback_fonts", add_font)
    with plt.rc_context():
        assert "DejaVu Serif" in ut.plots.effect(posterior, "x0", "x2").title.get_fontfamily()


@pytest.fixture(scope="module")
def stability(truth):
    return ut.stability(truth.data, ENV, resamples=2, n_latents=1)


@pytest.mark.parametrize(
    ("kind", "measure"), [("posterior", "probability"), ("stability", "frequency")]
)
def test_how_sure_each_intervention_is(kind, measure, request, tmp_path):
    answer = request.getfixturevalue(kind)
    table = getattr(answer, f"intervention_{measure}")
    ax = ut.plots.intervention_probabilities(answer, around="x4")
    near = [text.get_text() for text in ax.get_xticklabels()]
    assert {"x3", "x4", "x5"} <= set(near) < set(table)
    assert np.array_equal(ax.images[0].get_array(), table[near])
    assert set(re.findall(r"x\d", answer.summary(around="x4").split("\nEdges")[1])) == set(near)
    ut.write_report(answer, tmp_path / "report.html")
    assert "How sure each intervention is" in (tmp_path / "report.html").read_text()
