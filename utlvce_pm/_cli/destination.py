"""Where `--out` writes: checked before the work starts, written when it is done."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from utlvce_pm._atomic import write_atomically
from utlvce_pm._errors import InputError
from utlvce_pm._graphs.files import GRAPH_SUFFIXES
from utlvce_pm._results.posterior import Posterior
from utlvce_pm._results.result import Result
from utlvce_pm._results.summary import Summary

_IN_A_FOLDER = ("edges.csv", "graph.gml", "graph.graphml", "graph.dot", "report.html")
_SUFFIXES = (".utlvce", ".zip", ".json", ".html", *GRAPH_SUFFIXES)


@dataclass(frozen=True)
class Destination:
    files: Sequence[Path]

    @classmethod
    def checked(cls, out: str, command: str, inputs: Sequence[str]) -> Destination:
        if not out:
            raise InputError("--out is empty. Name a folder or a file.")
        path = Path(os.path.expanduser(out))  # noqa: PTH111 (Path's raises for an unknown user)
        try:
            is_folder = (
                path.is_dir() or not path.suffix[1:].isalpha() or out.endswith(("/", os.sep))
            )
            saved = "posterior.utlvce" if command == "posterior" else "result.utlvce"
            files = (
                [path / name for name in (saved, *_IN_A_FOLDER)]
                if is_folder
                else _with_report(path)
            )
            for file in files:
                _check(file, [Path(os.path.expanduser(name)) for name in inputs])  # noqa: PTH111
        except OSError as error:
            raise InputError(f"Cannot write to {out}: {error.strerror}. Change --out.") from error
        return cls(files)

    def write(self, answer: Result | Posterior, summary: Summary, document: str) -> Sequence[Path]:
        from utlvce_pm._plots.report import page  # matplotlib is slow to import

        try:
            self.files[0].parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make {error.filename}: {error.strerror}.") from error
        for file in self.files:
            suffix = file.suffix.lower()
            if suffix == ".html":
                write_atomically(file, page(answer, summary).encode())
            elif suffix == ".json":
                write_atomically(file, f"{document}\n".encode())
            elif suffix in GRAPH_SUFFIXES:
                answer.export(file)
            else:
                answer.save(file)
        return self.files


def _check(file: Path, inputs: Sequence[Path]) -> None:
    if file.exists() and any(given.exists() and file.samefile(given) for given in inputs):
        raise InputError(f"--out would overwrite the input {file}. Name another place.")
    if file.exists() and not file.is_file():
        raise InputError(f"--out would write {file}, which is no plain file. Name another place.")
    folder = next(parent for parent in file.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"--out needs {folder} to be a folder, but it is a file. Name another.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"You may not write to {folder}. Name another place with --out.")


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
