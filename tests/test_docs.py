"""The examples in the manual and in docstrings run, and the manual's links and names are real."""

import doctest
import importlib
import inspect
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import utlvce_dowhy
import utlvce_pm as ut
from utlvce_pm._cli.arguments import parse

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "notebooks" / "README.md"]


def text_of(path):
    return path.read_text(encoding="utf-8")


def wording(output):
    """The lines, without their measured numbers."""
    lines = re.sub(r"-?\d*[.,][\d.]+", "", output).splitlines()
    return {" ".join(line.split()) for line in lines} - {""}


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in text_of(p)], ids=lambda p: p.name
)
@pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(utlvce_dowhy._registry, "_METHODS", dict(utlvce_dowhy._registry._METHODS))
    names = {}
    for block in re.findall(r"```python\n(.*?)```", text_of(page), re.DOTALL):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    assert names["ut"] is ut
    if page == ROOT / "README.md":  # it shows what it prints; the last digits may differ
        shown = "".join(re.findall(r"```text\n(.*?)```", text_of(page), re.DOTALL))
        assert set() < wording(shown) <= wording(capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    "source",
    [p for p in ROOT.glob("utlvce_pm/**/*.py") if ">>>" in text_of(p)],
    ids=lambda p: p.name,
)
def test_docstring_examples(source):
    module = importlib.import_module(".".join(source.relative_to(ROOT).with_suffix("").parts))
    failed, attempted = doctest.testmod(module)
    assert attempted > failed == 0


def test_the_reference_has_every_public_module():
    modules = [name for name in ut.__all__ if inspect.ismodule(getattr(ut, name))]
    listed = re.findall(r"^ +(utlvce\S+)$", text_of(ROOT / "docs" / "reference.rst"), re.MULTILINE)
    assert listed == ["utlvce_pm", *(f"utlvce_pm.{name}" for name in modules), "utlvce_dowhy"]


def test_every_public_name_has_a_docstring_for_the_reference():
    modules = ut, ut.datasets, ut.metrics, ut.plots, ut.simulate, ut.single_cell, utlvce_dowhy
    public = {name: getattr(module, name) for module in modules for name in module.__all__}
    missing = [name for name, thing in public.items() if not thing.__doc__]
    for name, kind in public.items():
        if inspect.isclass(kind) and kind.__module__.startswith("utlvce"):
            members = {*vars(kind), *kind.__annotations__} - set(re.findall(r"\w+", kind.__doc__))
            undocumented = (m for m in members if not getattr(vars(kind).get(m), "__doc__", None))
            missing += [f"{name}.{member}" for member in undocumented if member[0] != "_"]
    assert missing == []


@pytest.mark.parametrize("page", [ROOT / "README.md", ROOT / "docs" / "command-line.md"])
def test_command_lines_are_accepted(page):
    lines = re.findall(r"^(?:.venv/bin/)?utlvce-pm (.*)", text_of(page), re.MULTILINE)
    assert lines
    for line in lines:
        words = shlex.split(line)
        assert parse(words).command == words[0]
