"""The examples in the manual and in docstrings run, and the manual's links and names are real."""

import doctest
import importlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import utlvce_dowhy
import utlvce_pm as ut

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text_of(path):
    return path.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in text_of(p)], ids=lambda p: p.name
)
@pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(utlvce_dowhy._registry, "_METHODS", dict(utlvce_dowhy._registry._METHODS))
    names = {}
    for block in re.findall(r"```python\n(.*?)```", text_of(page), re.DOTALL):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    assert names["ut"] is ut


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


def test_the_reference_lists_every_public_name():
    reference = set(re.findall(r"\w+", text_of(ROOT / "docs" / "api.md")))
    modules = ut, ut.datasets, ut.metrics, ut.plots, ut.simulate, utlvce_dowhy
    classes = ut.Result, ut.Fit, ut.Posterior, ut.EquivalenceClass, ut.Environments, ut.Effect
    names = {name for module in modules for name in module.__all__}
    for kind in classes:
        names |= {name for name in [*dir(kind), *kind.__annotations__] if name[0] != "_"}
    assert names - reference == set()
