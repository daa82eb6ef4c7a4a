"""One HTML page that holds its own pictures, runs no script and fetches nothing."""

from __future__ import annotations

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator
from html import escape
from typing import Any

import matplotlib

from utlvce_pm._atomic import write_atomically
from utlvce_pm._plots import fitted, graphs, probabilities, style
from utlvce_pm._results.posterior import Posterior
from utlvce_pm._results.result import Result
from utlvce_pm._results.summary import Section, Summary, section_html

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 56rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h3 { font-size: 1.7rem; margin: 0 0 .8rem; }
h4 { font-size: 1.15rem; margin: 2rem 0 .4rem; }
p, figcaption { color: #555; margin: .3rem 0 .6rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #e4e4e4; vertical-align: top; }
th { overflow-wrap: normal; }
figure { margin: 2rem 0; }
img { max-width: 100%; }
.warnings { background: #fff6e0; border-left: 4px solid #e69f00; padding: .6rem 1rem .6rem 2rem; }
"""
_ASSUMPTIONS = (
    "Relations are linear and acyclic. Environments differ only in the variances of the variables' "
    "own noise and of the hidden causes. Hidden causes are few, and each acts on many variables."
)


def write_report(result: Result | Posterior, path: str | os.PathLike[str]) -> None:
    """Write the summary and the pictures as one self-contained HTML file."""
    style.expect(result, (Result, Posterior), "write_report")
    write_atomically(path, page(result, result._summary()).encode())


def page(answer: Result | Posterior, summary: Summary) -> str:
    result = answer.result if isinstance(answer, Posterior) else answer
    rows = [(name, str(value)) for name, value in answer.settings.items() if value is not None]
    made = Section(
        "How this was made", f"utlvce-pm {result.version}", ("setting", "value"), rows, n_text=2
    )
    closing = section_html(Section("What it assumes", _ASSUMPTIONS)) + section_html(made)
    figures = "".join(_figure(*picture) for picture in _pictures(answer, result))
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(summary.title)}</title><style>{_STYLE}</style></head>"
        f"<body>{summary.html(figures=figures)}{closing}</body></html>\n"
    )


def _pictures(
    answer: Result | Posterior, result: Result
) -> Iterator[tuple[Callable[..., Any], Any, str]]:
    yield graphs.graph, result, "The graph. A target was disturbed in some environment."
    if isinstance(answer, Posterior):
        yield (
            probabilities.edge_probabilities,
            answer,
            "Edge probabilities; doubtful ones in percent.",
        )
        yield probabilities.target_probabilities, answer, "Target probabilities."
    if result.targets:
        yield fitted.strengths, result, "Where each target was disturbed, and how strongly."
    if result.candidates is not None and len(result.candidates) > 1:
        yield fitted.candidates, result, "The candidate graphs."
    if result.pruning_path is not None and len(result.pruning_path) > 1:
        yield fitted.pruning_path, result, "The edges and targets that were tested for deletion."


def _figure(picture: Callable[..., Any], subject: Any, caption: str) -> str:
    buffer = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "utlvce", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        figure = style.FittedFigure(layout="constrained")
        picture(subject, ax=figure.add_subplot())
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )
