import base64
import itertools
import re
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest

import utlvce_pm as ut
from problems import ENV, ODD_NAMES, renamed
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
        "strengths": [result],
        "candidates": [selection],
        "pruning_path": [selection],
        "edge_probabilities": [posterior],
        "target_probabilities": [posterior],
        "effect": [posterior, "x0", "x2"],
    }
    assert set(arguments) == set(ut.plots.__all__)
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
    assert len(pictures) == 4
    assert set(ODD_NAMES) <= set(pictures[0].itertext())
    assert not plt.get_fignums()


def test_long_names_stay_distinct():
    names = [f"concentration of phosphorylated {k} in the cytoplasm (nM)" for k in "abc"]
    ax = ut.plots.graph(nx.path_graph(names, nx.DiGraph))
    assert len({text.get_text() for text in ax.texts}) == 3
