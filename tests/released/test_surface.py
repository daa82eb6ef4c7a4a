"""Every call and command line that a release accepted still means the same."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut
from released import surface
from utlvce_pm._cli.arguments import parser


def pinned(kind):
    """A later release's entry includes all that an earlier one's promised."""
    files = (Path(__file__).with_name(f"{kind}{release}.json") for release in ("", "-ba57fe2"))
    return {k: v for file in files for k, v in json.loads(file.read_text(encoding="utf-8")).items()}


SIGNATURES, FLAGS = pinned("signatures"), pinned("flags")
# These may sit in **options, where no signature shows them, so their effect is tested instead.
INPUT_OPTIONS = ("columns", "log", "drop_missing")
SHORTEST = {
    "discover": ["data.csv"],
    "select": ["data.csv", "--candidates", "graph.gml"],
    "fit": ["data.csv", "--dag", "graph.gml"],
    "posterior": ["data.csv"],
    "stability": ["data.csv"],
    "show": ["answer"],
    "predict": ["answer", "a=1"],
    "explain": ["answer", "data.csv"],
    "suggest": ["answer"],
    "demo": [],
}


def without_additions(parameters, released):
    """A parameter may be added only where no released call can notice it."""
    names = {name: default for name, _, default in released}
    return [
        [
            name,
            kind,
            default if names.get(name, True) else None,
        ]  # a required one may gain a default
        for name, kind, default in parameters
        if name in names or not (kind == "VAR_KEYWORD" or (kind == "KEYWORD_ONLY" and default))
    ]


def test_no_name_is_gone():
    assert SIGNATURES.keys() - surface.python_names().keys() == set()


@pytest.mark.parametrize("name", [name for name in SIGNATURES if SIGNATURES[name] is not None])
def test_parameters_keep_their_order_and_defaults(name):
    now, released = surface.python_names()[name], SIGNATURES[name]
    if name in ("ut.Environments", "ut.read") and now[-1][1] == "VAR_KEYWORD":
        unseen = set(INPUT_OPTIONS) - {parameter[0] for parameter in now}
        released = [parameter for parameter in released if parameter[0] not in unseen]
    assert without_additions(now, released) == released


@pytest.mark.parametrize("from_file", [False, True])
@pytest.mark.filterwarnings("ignore::utlvce_pm.DataWarning")
def test_input_options_keep_their_defaults_and_effects(from_file, tmp_path):
    def means(frame, **options):
        frame.to_csv(path := tmp_path / "data.csv", index=False)
        return (ut.read(path, **options) if from_file else ut.Environments(frame, **options)).means[
            0
        ]

    skewed = pd.DataFrame(np.random.default_rng(0).lognormal(0, 1.5, (300, 3)), columns=list("abc"))
    gappy = skewed.assign(a=skewed["a"].mask(skewed.index == 0))
    for options in ({}, {"columns": None, "log": False, "drop_missing": False}):
        np.testing.assert_allclose(means(skewed, **options), skewed.mean())
        with pytest.raises(ut.InputError, match="missing"):
            means(gappy, **options)
    np.testing.assert_allclose(means(skewed, columns=["c", "a"]), skewed[["c", "a"]].mean())
    np.testing.assert_allclose(means(skewed, log=True), np.log(skewed).mean())
    np.testing.assert_allclose(means(gappy, drop_missing=True), skewed[1:].mean())


@pytest.mark.parametrize(
    ("added", "is_allowed"),
    [
        (["new", "KEYWORD_ONLY", "None"], True),
        (["options", "VAR_KEYWORD", None], True),
        (["new", "KEYWORD_ONLY", None], False),
        (["new", "POSITIONAL_OR_KEYWORD", "None"], False),
    ],
)
def test_only_optional_keywords_count_as_harmless(added, is_allowed):
    released = SIGNATURES["ut.metrics.edge_f1"]
    assert (without_additions([*released, added], released) == released) == is_allowed


@pytest.mark.parametrize("command", SHORTEST)
def test_flags_keep_their_values_and_defaults(command):
    now, top = surface.flags(), parser()
    for name, released in FLAGS.items():
        if name.split()[0] == command:
            assert now[name]["default"] == released["default"], name
            for values in released["values"]:
                line = [command, *SHORTEST[command], name.split()[1], *values]
                assert top.parse_known_args(line)[1] == [], line
