"""The commands and their flags. A flag's `dest` is the keyword that it stands for in Python."""

from __future__ import annotations

import argparse
import csv
import os
from collections.abc import Callable, Sequence
from typing import Any

from utlvce_pm._version import __version__

READING = (
    "environment",
    "columns",
    "log",
    "arcsinh",
    "missing",
    "drop_missing",
    "missing_values",
    "outliers",
    "layer",
    "changes",
    "covariates",
    "serial",
    "ranks",
    "compensate",
    "transpose",
    "samples",
    "header",
    "skip",
    "delimiter",
    "decimal",
    "encoding",
    "sheet",
)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parsed = parser().parse_args(_spelt_out(argv))
    if hasattr(parsed, "log"):
        parsed.log = "auto" if parsed.log == "auto" else True
    if getattr(parsed, "serial", None) == "":
        parsed.serial = True
    for name in ("measurement_noise", "feedback"):
        if isinstance(word := getattr(parsed, name, None), str) and word != "auto":
            setattr(parsed, name, word == "true")
    if len(getattr(parsed, "environment", ())) == 1:
        (parsed.environment,) = parsed.environment
    return parsed


def _spelt_out(argv: Sequence[str]) -> list[str]:
    """Files may follow `--log` or `--environment NAME`, and argparse would take them for values."""
    words, is_label = [], False
    files_lead = len(argv) > 1 and not argv[1].startswith("-")
    for k, word in enumerate(argv):
        is_label = is_label and not word.startswith("-") and not os.path.lexists(word)
        if word == "--log" and list(argv[k + 1 : k + 2]) not in (["auto"], ["all"]):
            word = "--log=all"
        if word == "--serial" and not files_lead and any(map(os.path.isfile, argv[k + 1 : k + 2])):
            word = "--serial="
        words.append(f"--environment={word}" if is_label else word)
        is_label = is_label or (files_lead and k > 0 and argv[k - 1] == "--environment")
    return words


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="utlvce-pm",
        description="Causal discovery with hidden causes and unknown intervention targets.",
        epilog="Try: utlvce-pm demo",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"utlvce-pm {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, first: str = _FILES) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}.",
            usage=" ".join(filter(None, ["%(prog)s", first, "[options]"])),
            argument_default=argparse.SUPPRESS,  # the defaults are those of the Python functions
            allow_abbrev=False,
        )

    discover = command("discover", "find the graph, the interventions and the hidden causes")
    add = discover.add_argument
    add("--method", choices=("search", "ges"), help="'ges' is the UT-LVCE paper's procedure")
    add("--start", nargs="+", metavar="GRAPH", help="graph files to start from as well")
    add("--ges-environment", metavar="NAME", help="the one environment for GES, or 'pooled'")

    select = command("select", "choose the best of some graphs, from changes of variance alone")
    add = select.add_argument
    add("--candidates", nargs="+", metavar="GRAPH", required=True, help=_GRAPH_FILE)
    add("--prune", action="store_true", help="first delete each candidate's spurious edges")

    fit = command("fit", "fit and score one graph")
    add = fit.add_argument
    add("--dag", metavar="GRAPH", required=True, help=_GRAPH_FILE)
    add(
        "--targets",
        action=_Names,
        nargs="*",
        metavar="NAME",
        help="variables whose noise variance may change (default: all, or none with "
        "--interventions; the flag alone means none)",
    )
    add("--interventions", **_HITS, help="what one environment disturbed; may be repeated")
    add(
        "--confounded-pair",
        action="append",
        nargs=2,
        metavar="NAME",
        dest="confounded_pairs",
        help="two variables with a hidden cause of their own; may be repeated",
    )
    _add_switches(fit, "false")

    posterior = command("posterior", "give the probability of each edge, intervention and effect")
    add = posterior.add_argument
    add("--draws", type=int, metavar="N", help="draws to keep from each chain (default: 1000)")
    add("--chains", type=int, metavar="N", help="the number of Markov chains (default: 4)")
    add(
        "--target-prior",
        type=float,
        metavar="P",
        help="the prior probability that a variable is a target (default: learnt, or 0.5 with "
        "--interventions variance)",
    )

    stability = command("stability", "count how often parts of the rows give each finding again")
    add = stability.add_argument
    add("--resamples", type=int, metavar="N", help="the number of subsamples (default: 50)")
    add("--fraction", type=float, metavar="P", help="the share of rows in each (default: 0.5)")

    validate = command("validate", "measure how well the graph predicts held-out conditions")
    add = validate.add_argument
    add(
        "--folds", type=int, metavar="N", help="searches, each without some conditions (default: 5)"
    )

    for each in (discover, posterior, stability, validate):
        add = each.add_argument
        add(
            "--interventions",
            choices=("any", "variance"),
            help="what an intervention may change; 'variance' is the paper's model (default: any)",
        )
        add(
            "--edge-prior",
            metavar="P|TABLE",
            help="the prior probability of an edge, or a file of them (default: learnt)",
        )
        add(
            "--time-limit",
            type=float,
            metavar="SECONDS",
            help="stop then, with the best answer so far",
        )
        _add_switches(each, "auto")
        _add_known_interventions(each)
    for each in (discover, select, fit, posterior, stability, validate):
        _add_reading(each)
        _add_latents(each, several=each is not fit)
        if each is not fit:
            _add_knowledge(each)
        if each not in (posterior, stability, validate):
            _add_penalty(each, each is not fit, " (needs --method ges)" * (each is discover))
        _add_running(each, is_long=each is not fit)
    _add_questions(command)
    demo = command("demo", "solve a simulated experiment and show the truth beside it", "")
    _add_running(demo, is_long=False)
    return top


def _add_questions(command: Callable[[str, str, str], argparse.ArgumentParser]) -> None:
    show = command("show", "print or export a saved answer", "ANSWER")
    predict = command("predict", "say what moving some variables does", "ANSWER NAME=AMOUNT ...")
    explain = command("explain", "say what new conditions disturbed", f"ANSWER {_FILES}")
    suggest = command("suggest", "rank the variables to disturb next", "ANSWER")
    for each in (show, predict, explain, suggest):
        each.add_argument("answer", metavar="ANSWER", help="the folder or .utlvce file from --out")

    add = predict.add_argument
    add("moves", nargs="+", metavar="NAME=AMOUNT", help="in the units of the fitted data")
    add("--probability", type=float, metavar="P", help="the intervals' level (default: 0.95)")

    add = explain.add_argument_group("input (transformed as the fitted data were)").add_argument
    _add_files(add)
    _add_format(add)

    _add_output(show.add_argument_group("output").add_argument)
    for each in (predict, explain, suggest):
        add = each.add_argument_group("output").add_argument
        _add_printing(add)
        add("--out", metavar="TABLE", help="write the table as .csv, .tsv or .xlsx")


class _Names(argparse.Action):
    """Names separated by spaces or commas. Double quotes protect a comma, as in a CSV file."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        names = [name.strip() for row in csv.reader(values) for name in row if name.strip()]
        earlier = getattr(namespace, self.dest, [])
        setattr(namespace, self.dest, earlier + ([names] if self.dest == "tiers" else names))


_Add = Callable[..., Any]
_FILES = "FILE [FILE ...]"
_NAMES: dict[str, Any] = {"action": _Names, "nargs": "+", "metavar": "NAME"}
_EDGE: dict[str, Any] = {"action": "append", "nargs": 2, "metavar": ("CAUSE", "EFFECT")}
_HITS: dict[str, Any] = {"action": "append", "nargs": "+", "metavar": ("ENVIRONMENT", "VARIABLE")}
_DATA_FILE = (
    "CSV, TSV, Parquet, a workbook, AnnData, FCS, SPSS or Stata: one table with --environment, "
    "or a file for each environment"
)
_GRAPH_FILE = "an edge list or adjacency table (.csv, .tsv, .txt, .xlsx), .gml, .graphml or .dot"


def _add_files(add: _Add) -> None:
    add("files", nargs="+", metavar="FILE", help=_DATA_FILE)
    add(
        "--environment",
        action="append",
        metavar="COLUMN",
        help="the column(s) that name each row's environment, or experimental condition",
    )


def _add_format(add: _Add) -> None:
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names")
    add("--skip", type=int, metavar="N", help="lines to ignore at the top")
    add("--delimiter", metavar="CHAR", help="the character between fields, or 'tab'")
    add("--decimal", metavar="CHAR", help="'.' or ','")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--sheet", nargs="+", metavar="NAME", help="the sheets of a workbook to read")
    add("--transpose", action="store_true", help="rows are variables, and columns are samples")
    add(
        "--samples",
        metavar="FILE",
        help="the sample sheet of such a table, which holds the --environment column",
    )
    add(
        "--compensate",
        action=argparse.BooleanOptionalAction,
        help="whether to correct FCS files for spillover (default: yes)",
    )


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("input (name the files before the flags)").add_argument
    _add_files(add)
    add("--columns", **_NAMES, help="use only these variables")
    add(
        "--log",
        nargs="?",
        choices=("all", "auto"),
        help="take logarithms; with 'auto', of skewed columns only",
    )
    add("--arcsinh", type=float, metavar="C", help="take arcsinh(x / C); FCS default: 150 or 5")
    add(
        "--missing",
        choices=("refuse", "drop", "model"),
        help="what to do with incomplete rows (default: refuse)",
    )
    add("--drop-missing", action="store_true", help="the same as --missing drop")
    add(
        "--missing-values",
        action=_Names,
        nargs="+",
        metavar="X",
        help="codes for a missing value, such as -999 or '<LOD'",
    )
    add(
        "--outliers",
        choices=("drop", "keep"),
        help="what to do with gross outliers (default: drop)",
    )
    add("--changes", action="store_true", help="the values are changes, so 0 is untouched")
    add("--covariates", **_NAMES, help="columns to adjust for, such as a donor or an age")
    add(
        "--serial",
        nargs="?",
        const=True,
        metavar="TIMES",
        help="rows are in time order; or name a column of times",
    )
    add("--ranks", action="store_true", help="trust only the order of each variable's values")
    _add_format(add)
    add("--layer", metavar="NAME", help="the layer of an AnnData to use in place of X")
    add(
        "--perturbed-genes",
        action="store_true",
        help="of an AnnData, use the genes that labels name",
    )
    add(
        "--most-variable",
        type=int,
        metavar="N",
        help="of an AnnData, use the N most variable genes",
    )


def _add_switches(command: argparse.ArgumentParser, default: str) -> None:
    choices = ("true", "false", "auto") if default == "auto" else ("true", "false")
    add = command.add_argument
    for name, meaning in (
        ("measurement-noise", "readings have noise of their own"),
        ("feedback", "the graph may have loops"),
    ):
        text, dest = f"whether {meaning} (default: {default})", name.replace("-", "_")
        add(f"--{name}", nargs="?", const="true", type=str.lower, choices=choices, help=text)
        add(f"--no-{name}", action="store_false", dest=dest, help=f"the same as --{name} false")


def _add_known_interventions(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("what the environments did").add_argument
    add(
        "--baseline",
        action="append",
        metavar="ENVIRONMENT",
        help="the control, which has no intervention; repeat it to pool several",
    )
    add(
        "--known-intervention",
        "--known-interventions",
        **_HITS,
        dest="known_interventions",
        help="variables that one environment disturbed; may be repeated",
    )
    add(
        "--interventions-from-labels",
        action="store_true",
        help="a label such as ko_STAT1 names a variable that was disturbed",
    )


def _add_latents(command: argparse.ArgumentParser, several: bool) -> None:
    add = command.add_argument_group("hidden causes").add_argument
    if several:
        add("--n-latents", type=int, nargs="+", metavar="N", help="the numbers to choose among")
    else:
        add("--n-latents", type=int, metavar="N", help="their number (default: 2)")
    forms = ("full", "diagonal", "scalar", "unperturbed")
    add(
        "--latent-covariance",
        choices=forms,
        help="how they may vary between environments (default: full)",
    )


def _add_knowledge(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("background knowledge").add_argument
    add(
        "--required-edge",
        **_EDGE,
        dest="required_edges",
        help="an edge that must be there; may be repeated",
    )
    add(
        "--forbidden-edge",
        **_EDGE,
        dest="forbidden_edges",
        help="an edge that must not; may be repeated",
    )
    add(
        "--tier",
        **_NAMES,
        dest="tiers",
        help="variables that no later tier causes; repeat for each tier, the earliest first",
    )
    add("--max-in-degree", type=int, metavar="N", help="the most parents of a variable")
    add("--known-targets", **_NAMES, help="variables that were disturbed")
    add("--known-non-targets", **_NAMES, help="variables that were not")


def _add_penalty(command: argparse.ArgumentParser, with_splits: bool, condition: str) -> None:
    formula = "Score = loss + lambda x (edges + kappa x moral degree + gamma x targets)."
    add = command.add_argument_group(f"the paper's penalty{condition}", formula).add_argument
    add("--lambda", type=float, metavar="X", dest="lambda_", help="default: log(rows) / rows")
    add("--kappa", type=float, metavar="X", help="default: the number of variables")
    add("--gamma", type=float, metavar="X", help="default: the environments less one")
    if with_splits:
        add("--splits", type=int, metavar="N", help="decide by validation on N splits instead")


def _add_running(command: argparse.ArgumentParser, is_long: bool) -> None:
    add = command.add_argument_group("running and output").add_argument
    _add_output(add)
    add("--seed", type=int, metavar="N", help="the random seed (default: 0)")
    if is_long:
        add("--n-jobs", type=int, metavar="N", help="workers; -1 is all cores (default: 1)")
        add(
            "--progress",
            action=argparse.BooleanOptionalAction,
            help="whether to show a bar (default: on a terminal)",
        )


def _add_output(add: _Add) -> None:
    add("--effect", **_EDGE, help="report this total effect; may be repeated")
    add("--around", **_NAMES, help="show only these variables, their causes and their effects")
    _add_printing(add)
    add(
        "--out",
        metavar="PATH",
        help="a folder for the saved result, the graph files, the interventions and an HTML "
        "report; or one file, such as answer.utlvce or graph.gml, with the report beside it",
    )
    add("--export-interventions", metavar="TABLE", help="write them as .csv, .tsv or .xlsx")


def _add_printing(add: _Add) -> None:
    add("--json", action="store_true", help="print one JSON object instead of the summary")
    add("--all", action="store_true", help="on a terminal, do not shorten long tables")
