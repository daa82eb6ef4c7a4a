"""Where `--out` writes: checked before the work starts, written when it is done."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from utlvce_pm._atomic import write_atomically
from utlvce_pm._cli.saved import Answer, best_of
from utlvce_pm._errors import InputError
from utlvce_pm._graphs.files import GRAPH_SUFFIXES
from utlvce_pm._results.posterior import Posterior
from utlvce_pm._results.summary import Summary
from utlvce_pm._results.table_files import check_suffix, write_table
from utlvce_pm._results.validation import Validation

_IN_A_FOLDER = ("edges.csv", "graph.gml", "graph.graphml", "graph.dot", "report.html")
_SUFFIXES = (".utlvce", ".zip", ".json", ".html", *GRAPH_SUFFIXES)


@dataclass(frozen=True)
class Destination:
    files: Sequence[Path]
    tables: Sequence[Path]  # for the interventions

    @classmethod
    def checked(
        cls, out: str | None, table: str | None, kind: str, inputs: Sequence[str]
    ) -> Destination:
        files, tables = ([], []) if out is None else _checked_out(out, kind, inputs)
        if table is not None:
            tables.append(checked_table(table, inputs, "--export-interventions"))
            if tables[-1].resolve() in [file.resolve() for file in files]:
                raise InputError(f"--out writes {table} too. Change --export-interventions.")
        return cls(files, tables)

    def write(
        self, answer: Answer, summary: Summary, document: str, around: list[str] | None
    ) -> list[Path]:
        for file in self.files:
            make_folder(file)
            suffix = file.suffix.lower()
            if suffix == ".html":
                from utlvce_pm._plots.report import page  # matplotlib is slow to import

                write_atomically(file, page(answer, summary, around).encode())
            elif suffix == ".json":
                write_atomically(file, f"{document}\n".encode())
            elif suffix in GRAPH_SUFFIXES:
                (answer.result if isinstance(answer, Validation) else answer).export(file)
            else:
                answer.save(file)
        for file in self.tables:
            make_folder(file)
            source = answer if isinstance(answer, Posterior) else best_of(answer)
            write_table(source.interventions, file)
        return [*self.files, *self.tables]


def checked_table(given: str, inputs: Sequence[str], flag: str) -> Path:
    path = _expanded(given)
    check_suffix(path)
    with _blamed_on(flag, given):
        _check(path, inputs, flag)
    return path


def make_folder(file: Path) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {error.filename}: {error.strerror}.") from error


def _checked_out(out: str, kind: str, inputs: Sequence[str]) -> tuple[list[Path], list[Path]]:
    if not out:
        raise InputError("--out is empty. Name a folder or a file.")
    path = _expanded(out)
    with _blamed_on("--out", out):
        if path.is_dir() or not path.suffix[1:].isalpha() or out.endswith(("/", os.sep)):
            files = [path / name for name in (f"{kind}.utlvce", *_IN_A_FOLDER)]
            tables = [path / "interventions.csv"]
        else:
            files, tables = _with_report(path), []
        for file in (*files, *tables):
            _check(file, inputs, "--out")
        for file in tables:  # an experimenter's own design sheet may well have this name
            if file.exists() and b"variance_ratio" not in file.read_bytes().partition(b"\n")[0]:
                raise InputError(f"--out would replace {file}, which it did not write. Change it.")
    return files, tables


@contextmanager
def _blamed_on(flag: str, given: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write to {given}: {error.strerror}. Change {flag}.") from error


def _expanded(given: str) -> Path:
    return Path(os.path.expanduser(given))  # noqa: PTH111 (Path's raises for an unknown user)


def _check(file: Path, inputs: Sequence[str], flag: str) -> None:
    if file.exists() and any(p.exists() and file.samefile(p) for p in map(_expanded, inputs)):
        raise InputError(f"{flag} would overwrite the input {file}. Name another place.")
    if file.exists() and not file.is_file():
        raise InputError(f"{flag} would write {file}, which is no plain file. Name another place.")
    folder = next(parent for parent in file.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"{flag} needs {folder} to be a folder, but it is a file. Name another.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"You may not write to {folder}. Name another place with {flag}.")


def _with_report(path: Path) -> list[Path]:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(
            f"--out cannot write a {path.suffix} file. End its name in one of "
            f"{', '.join(_SUFFIXES)}, or in / for a folder."
        )
    if path.suffix.lower() == ".html":
        return [path]
    report = path.with_suffix(".html")
    if report.is_file() and b"<title>UT-LVCE" not in report.read_bytes():
        raise InputError(f"The report would replace {report}, which is not one. Change --out.")
    return [path, report]
