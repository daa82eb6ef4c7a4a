"""Run one parsed command through the public functions, and deliver its answer."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Hashable, Sequence
from contextlib import ExitStack
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import networkx as nx

import utlvce_pm as ut
from utlvce_pm._cli import demo
from utlvce_pm._cli.arguments import READING
from utlvce_pm._cli.control_genes import variable_in_controls
from utlvce_pm._cli.destination import Destination
from utlvce_pm._cli.edge_prior import edge_prior
from utlvce_pm._cli.json_output import as_json
from utlvce_pm._cli.questions import QUESTIONS, ask
from utlvce_pm._cli.saved import KINDS, saved_file
from utlvce_pm._data.files.anndata_stores import open_anndata
from utlvce_pm._data.names import positions
from utlvce_pm._data.read import kind_of, named_files, read_source
from utlvce_pm._data.source import Source
from utlvce_pm._kernels import is_compiled
from utlvce_pm._model.likelihood import log_likelihood
from utlvce_pm._results.effect import effect_ends
from utlvce_pm._results.summary import ROWS_AT_A_GLANCE, Summary
from utlvce_pm._results.wording import effects_section, label


def run(parsed: argparse.Namespace) -> None:
    options = dict(vars(parsed))
    command = options.pop("command")
    most_rows = None if options.pop("all", False) or not sys.stdout.isatty() else ROWS_AT_A_GLANCE
    saved = saved_file(options.pop("answer")) if "answer" in options else ""
    graph_files = [*options.get("candidates", []), *options.get("start", []), options.get("dag")]
    inputs = [
        *options.get("files", []),
        *filter(None, [options.get("samples"), options.get("edge_prior"), saved, *graph_files]),
    ]
    if command in QUESTIONS:
        ask(command, ut.load(saved), inputs, options, most_rows)
        return

    wants_json, pairs = options.pop("json", False), options.pop("effect", ())
    out, table = options.pop("out", None), options.pop("export_interventions", None)
    around = options.pop("around", None)
    answer = ut.load(saved) if command == "show" else None
    kind = command if answer is None else type(answer).__name__.lower()
    kind = "validation" if kind == "validate" else kind
    destination = Destination.checked(out, table, kind if kind in KINDS else "result", inputs)
    if answer is None:
        answer, summary = _analysed(command, options, pairs, around)
    else:
        summary = answer._summary()

    source = answer.result if kind in ("stability", "validation") else answer
    effects = [source.effect(*pair) for pair in pairs]
    if effects:
        section = effects_section(effects, credible=kind == "posterior")
        summary = replace(summary, sections=[*summary.sections, section])
    document, shown = as_json(answer, effects), summary.around(around)
    try:
        written = destination.write(answer, summary, document, around)
    finally:  # a full disk must not cost the answer, nor a closed pipe the files
        print(document if wants_json else shown.text(most_rows))
    for message in answer.warnings if wants_json else ():
        print(f"utlvce-pm: warning: {message}", file=sys.stderr)
    if written:
        print(f"\nWrote {', '.join(map(str, written))}", file=sys.stderr)


def _analysed(
    command: str, options: dict[str, Any], pairs: Sequence[Sequence[str]], around: list[str] | None
) -> tuple[Any, Summary]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ut.UtlvceWarning)  # the answer lists them
        if command == "demo":
            truth = demo.problem(options.get("seed", 0))
            data, options["baseline"] = ut.Environments(truth.data, "environment"), truth.baseline
        else:
            source = _read(options.pop("files"), options, holds_out=command == "validate")
            data = source.whole
            if command == "validate":
                options["data"] = source
        for cause, outcome in pairs:
            effect_ends(cause, outcome, data.variables)  # a typo should not cost a whole run
        positions(around or (), data.variables, "--around")
        if not is_compiled(log_likelihood) and (command == "demo" or sys.stderr.isatty()):
            print("Compiling numerical code. Only the first run takes this long.", file=sys.stderr)
        answer = _answer(command, data, options)
    if command == "demo":
        return answer, demo.beside_truth(answer, truth)
    return answer, (answer.fit if command == "fit" else answer)._summary()


def _read(files: Sequence[str], options: dict[str, Any], holds_out: bool) -> Source:
    reading, first = _taken(options, READING), next(iter(named_files(files).values()))
    perturbed, count = options.pop("perturbed_genes", False), options.pop("most_variable", None)
    labels, is_anndata = reading.get("environment"), kind_of(first) == "anndata"
    chooses, from_labels = perturbed or count is not None, "interventions_from_labels" in options
    if chooses and not is_anndata:
        raise ut.InputError(
            "--perturbed-genes and --most-variable choose from an .h5ad file or a .zarr folder. "
            "For other files, name the variables with --columns."
        )
    with warnings.catch_warnings(record=True) as caught, ExitStack() as stack:
        warnings.simplefilter("always", ut.DataWarning)
        if is_anndata and (chooses or from_labels):
            adata = stack.enter_context(open_anndata(first))
        if chooses:
            choice: dict[str, Any] = {"most_variable": count or 0, "layer": reading.get("layer")}
            if holds_out and count:
                controls = options.get("baseline", ())
                genes = variable_in_controls(adata, labels, controls, perturbed, **choice)
            else:
                genes = ut.single_cell.choose_genes(adata, labels if perturbed else None, **choice)
            reading["columns"] = list(dict.fromkeys([*reading.get("columns", ()), *genes]))
        source = read_source(files, **reading)
        data = source.whole
        if from_labels and is_anndata and labels and len(files) == 1:  # it knows every gene
            named = ut.single_cell.known_interventions(adata, labels, columns=data.variables)
            options["interventions_from_labels"] = named
        elif from_labels:
            options["interventions_from_labels"] = ut.single_cell.known_interventions(data)
    notices = (str(w.message) for w in caught if issubclass(w.category, ut.DataWarning))
    return replace(source, whole=data._with(_notices=tuple(dict.fromkeys(notices))))


def _answer(command: str, data: ut.Environments, options: dict[str, Any]) -> Any:
    if weights := _taken(options, [field.name for field in fields(ut.Penalty)]):
        options["penalty"] = ut.Penalty(**weights)
    if isinstance(controls := options.get("baseline"), list):
        names = [_environment(name, data, "--baseline") for name in controls]
        options["baseline"] = names if len(names) > 1 else names[0]
    for name in ("known_interventions", "interventions"):
        if isinstance(options.get(name), list):
            options[name] = _hits(options[name], data, f"--{name.replace('_', '-')}")
    if (named := options.pop("interventions_from_labels", None)) is not None:
        if not named:
            raise ut.InputError(
                "No environment's label names a variable. Leave out --interventions-from-labels, "
                "and use --known-intervention ENVIRONMENT VARIABLE."
            )
        options["known_interventions"] = named | options.get("known_interventions", {})
    for name in options.keys() & {"candidates", "start"}:
        options[name] = _graphs(options[name], data)
    if "edge_prior" in options:
        options["edge_prior"] = edge_prior(options["edge_prior"])
    if command == "fit":
        options.setdefault("feedback", False)  # in a file, an open edge reads as a loop
        fit = ut.fit(data, ut.read_graph(options.pop("dag"), data.variables), **options)
        form = options.get("latent_covariance", "full")
        return ut.Result._of_fit(fit, latent_covariance=form, seed=options.get("seed", 0))
    function = {"posterior": "sample_posterior", "demo": "discover"}.get(command, command)
    return getattr(ut, function)(options.pop("data", data), **options)


def _environment(text: str, data: ut.Environments, flag: str) -> Hashable:
    spelt = [label(name) if isinstance(name, tuple) else name for name in data.names]
    return data.names[positions([text], spelt, flag)[0]]


def _hits(
    given: list[list[str]], data: ut.Environments, flag: str
) -> dict[Hashable, list[Hashable]]:
    hits: dict[Hashable, list[Hashable]] = {}
    for name, *variables in given:
        if not variables:
            raise ut.InputError(
                f"{flag} takes an environment and then its variables, as in: {flag} ko_A A."
            )
        disturbed = [data.variables[j] for j in positions(variables, data.variables, flag)]
        hits.setdefault(_environment(name, data, flag), []).extend(disturbed)
    return hits


def _graphs(paths: Sequence[str], data: ut.Environments) -> dict[str, nx.DiGraph]:
    stems = [Path(path).stem for path in paths]
    labels = stems if len(set(stems)) == len(stems) else paths
    graphs = (ut.read_graph(path, data.variables) for path in paths)
    return dict(zip(labels, graphs, strict=True))


def _taken(options: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: options.pop(name) for name in names if name in options}
