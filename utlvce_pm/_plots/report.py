"""One HTML page that holds its own pictures, runs no script and fetches nothing."""

from __future__ import annotations

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from typing import Any

import matplotlib

from utlvce_pm._atomic import write_atomically
from utlvce_pm._plots import disturbances, fitted, graphs, probabilities, style
from utlvce_pm._plots.validation import validation
from utlvce_pm._results.fit_check import FitCheck
from utlvce_pm._results.posterior import Posterior
from utlvce_pm._results.result import Result
from utlvce_pm._results.stability import Stability
from utlvce_pm._results.summary import Section, Summary, section_html
from utlvce_pm._results.validation import Validation
from utlvce_pm._results.wording import named

_Answer = Result | Posterior | Stability | Validation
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
summary { cursor: pointer; color: #0072b2; margin: .5rem 0; }
img { max-width: 100%; }
.warnings { background: #fff6e0; border-left: 4px solid #e69f00; padding: .6rem 1rem .6rem 2rem; }
"""
_ASSUMPTIONS = "Relations are linear{}. {} Hidden causes are few, or act on just two variables."
_BY_PAIR = (
    "An environment disturbs few variables directly: their mean, their own noise, or the strength "
    "of their causes. The hidden causes may differ between environments too."
)
_BY_VARIANCE = (
    "Environments differ only in their means, which are not used, and in the variances of the "
    "variables' own noise and of the hidden causes."
)


def write_report(result: _Answer, path: str | os.PathLike[str], *, around: Any = None) -> None:
    """Write the summary and the pictures as one self-contained HTML file.

    `around` names one or more variables, to report only on them and their direct causes and
    effects. Of a large result the strongest findings come first, and the rest unfold.
    """
    style.expect(result, (Result, Posterior, Stability, Validation), "write_report")
    around = list(around) if isinstance(around, Iterator) else around  # it is read several times
    write_atomically(path, page(result, result._summary(), around).encode())


def page(answer: _Answer, summary: Summary, around: Any = None) -> str:
    result = answer if isinstance(answer, Result) else answer.result
    summary = summary.around(around)
    rows = [(name, _brief(value)) for name, value in answer.settings.items() if value is not None]
    made = Section(
        "How this was made", f"utlvce-pm {result.version}", ("setting", "value"), rows, n_text=2
    )
    loops = ", and any loops have settled" if result.settings.get("feedback") else " and acyclic"
    assumed = _ASSUMPTIONS.format(loops, _BY_PAIR if result.fit._variant.by_pair else _BY_VARIANCE)
    closing = section_html(Section("What it assumes", assumed)) + section_html(made)
    figures = "".join(_figure(*picture) for picture in _pictures(answer, result, around))
    body = summary.html(figures=figures + section_html(_check_section(result.check)), folded=True)
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(summary.title)}</title><style>{_STYLE}</style></head>"
        f"<body>{body}{closing}</body></html>\n"
    )


def _brief(setting: Any) -> str:
    """The known interventions of a screen would fill pages."""
    is_long = isinstance(setting, list | tuple) and len(setting) > 20
    return named(setting) if is_long else str(setting)


def _check_section(check: FitCheck) -> Section:
    rows = [
        (f"in {name}", f"{size:.2f}" if size >= 0.005 else "of a variance")
        for name, size in check.worst_environments
    ]
    rows += [
        (f"variance of {a} (log of the factor)" if a == b else f"{a} with {b}", f"{size:.2f}")
        for a, b, size in check.worst_pairs
    ]
    rows += [(f"{b} is curved in {a}", f"{size:.2f}") for a, b, size in check.curved_pairs]
    if check.mean_misfit:
        rows.append(("changes of mean (share unexplained)", f"{check.mean_misfit:.2f}"))
    if check.verdict == "undetermined":
        return Section("Check of fit", f"The fit is undetermined. {check}")
    note = (
        f"The fit is {check.verdict}. Misfit is the correlation that the model leaves unexplained, "
        f"beyond sampling error; here it is typically {check.misfit:.2f}. {check.remedy}"
    )
    return Section("Check of fit", note.strip(), ("worst places", "misfit"), rows)


def _pictures(
    answer: _Answer, result: Result, around: Any
) -> Iterator[tuple[Callable[..., Any], str]]:
    def of(subject: Any, picture: Callable[..., Any]) -> Callable[..., Any]:
        return partial(picture, subject, around=around)

    fit = result.fit
    is_large = max(len(fit.data), len(fit.data.variables)) > style.MOST
    part = " Where there is too much to draw, the strongest are shown." * is_large
    if isinstance(answer, Validation):
        yield partial(validation, answer), "How well conditions that were held out are predicted."
    yield of(result, graphs.graph), f"The graph. A target was disturbed in some environment.{part}"
    if result.targets:
        caption = "What each environment disturbed directly, in which way, and how much."
        yield of(result, disturbances.interventions), caption + part
    if isinstance(answer, Posterior | Stability):
        caption = "How sure each {} is; doubtful ones in percent."
        yield of(answer, probabilities.edge_probabilities), caption.format("edge")
        if fit._variant.by_pair:
            picture = of(answer, probabilities.intervention_probabilities)
            yield picture, caption.format("intervention")
        yield of(answer, probabilities.target_probabilities), "How sure each target is."
    if result.targets and not fit._variant.by_pair:
        yield of(result, fitted.strengths), "Each variable's own noise, by environment."
    if result.candidates is not None and len(result.candidates) > 1:
        yield partial(fitted.candidates, result), "The candidate graphs."
    if result.pruning_path is not None and len(result.pruning_path) > 1:
        caption = "The edges and targets that were tested for deletion."
        yield partial(fitted.pruning_path, result), caption


def _figure(picture: Callable[..., Any], caption: str) -> str:
    buffer = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "utlvce", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        figure = style.FittedFigure(layout="constrained")
        picture(ax=figure.add_subplot())
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )
