"""`read`: from files to `Environments`."""

from __future__ import annotations

import codecs
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack
from xml.etree.ElementTree import ParseError

import pandas as pd
import pyarrow as pa

from utlvce_pm._data import limits
from utlvce_pm._data.admission import admitted
from utlvce_pm._data.collector import Collector, Plan
from utlvce_pm._data.environments import Environments, alike, read_alike
from utlvce_pm._data.files.anndata_stores import is_zarr, open_anndata
from utlvce_pm._data.files.cells import Numbers
from utlvce_pm._data.files.delimited import add_delimited
from utlvce_pm._data.files.fcs import add_fcs, usual_cofactor
from utlvce_pm._data.files.fcs_segments import SIGNATURE
from utlvce_pm._data.files.grids import open_grid
from utlvce_pm._data.files.layout import Format
from utlvce_pm._data.files.parquet import add_parquet, is_parquet
from utlvce_pm._data.files.readstat import add_statistics_file
from utlvce_pm._data.files.transposed import SampleSheet, add_transposed, sheet_table
from utlvce_pm._data.gathering import gather
from utlvce_pm._data.matrices import add_anndata
from utlvce_pm._data.names import check_distinct, plain
from utlvce_pm._data.options import InputOptions, Labels, Options
from utlvce_pm._data.source import Source
from utlvce_pm._errors import InputError

_Path = str | os.PathLike[str]
_SIGNATURES = {
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "anndata": rb"\x89HDF",
    "fcs": SIGNATURE,
    "spss": rb"\$FL[23]",
    "stata": rb"<stata_dta>",
}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, ParseError, pa.ArrowException)


def read(
    paths: _Path | Iterable[_Path] | Mapping[Any, _Path],
    environment: Labels = None,
    *,
    header: bool | None = None,
    skip: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | Iterable[str] | None = None,
    compensate: bool = True,
    transpose: bool = False,
    samples: _Path | pd.DataFrame | None = None,
    **options: Unpack[InputOptions],
) -> Environments:
    """Read delimited text, Parquet, workbooks, AnnData, FCS, SPSS or Stata files.

    Text and Parquet may be of any length, and a folder of Parquet files counts as one file.
    How a file is written is worked out from its content. Where that is ambiguous the error names
    the option that settles it, and whatever is left out is reported in a `DataWarning`.

    Parameters
    ----------
    paths
        One file, several, or a dict from environment name to file.
    environment
        The column, or list of columns, that says which environment a row belongs to. Without it,
        each file, or each sheet of a workbook, is one environment and is named after it.
    header
        Whether the first row holds names. Without a header the columns are named 0 to p-1.
    skip
        The number of lines to ignore at the top of each text file or sheet.
    delimiter
        The character between fields. `" "` stands for any run of spaces.
    decimal
        `"."` or `","`. The other mark may then separate thousands.
    encoding
        The encoding of text files that have no byte-order mark, such as `"cp1251"`.
    sheet
        The name or names of the sheets to read. By default, every visible sheet with numbers.
    compensate
        Whether to undo the spillover that an FCS file records.
    transpose
        True if each row is a variable and each column a sample. `environment` then names a row.
    samples
        The sample sheet of such a table: a file or a DataFrame with a row for each sample.
        `environment` then names a column of the sheet. It implies `transpose`.
    **options
        `columns`, `log`, `missing` and the rest, as in `Environments`. For FCS files `arcsinh` is
        150, or 5 for mass cytometry, unless it or `log` is given; 0 leaves the values as they are.
    """
    asked = replace(Options.checked(environment, options), compensate=bool(compensate))
    form = _checked_format(header, skip, delimiter, decimal, encoding, sheet, transpose)
    return _read(paths, asked, form, samples).whole


def read_source(
    paths: Any,
    environment: Labels = None,
    compensate: bool = True,
    samples: Any = None,
    **given: Any,
) -> Source:
    """As `read`, but the files can be read again without some of their conditions."""
    form = _checked_format(**{key: given.pop(key) for key in asdict(Format()) if key in given})
    asked = replace(Options.checked(environment, given), compensate=compensate)
    return _read(paths, asked, form, samples)


def _read(paths: Any, asked: Options, form: Format, samples: Any) -> Source:
    files = named_files(paths)
    if not asked.labels:
        limits.check_environment_count(len(files))
    cytometry = [path for path in files.values() if kind_of(path) == "fcs"]
    if cytometry and asked.arcsinh is None and not asked.log:
        asked = replace(asked, arcsinh=usual_cofactor(cytometry[0]))

    gathered = partial(_gathered, files, form, samples)
    made = admitted(gathered, asked, _finished)
    record, usual = dict(made._provenance), asdict(Format())
    if cytometry:
        record["compensate"] = asked.compensate
    if stated := {k: v for k, v in asdict(form).items() if v != usual[k] and k != "sheet"}:
        record["format"] = stated
    if len(asked.labels) != 1 or not any(isinstance(name, str) for name in made.names):
        return Source(made._with(_provenance=record), gathered, asked)
    # Among words, a label that happens to be a number is a word too.
    for key in record.keys() & {"outliers", "unmeasured"}:
        record[key] = [[str(name), *rest] for name, *rest in record[key]]
    made = made._with(names=tuple(map(str, made.names)), _provenance=record)
    return Source(made, gathered, asked)


def _finished(collector: Collector) -> Environments:
    environment = collector.options.environment
    for name in collector.sizes if collector.options.labels else ():
        if name in ("NA", "N/A", "#N/A", "NaN", "nan", "NULL", "<NA>"):
            collector.notices.append(
                f"Took {name!r} in column {environment!r} as the name of an environment. If it "
                "marks a missing label, empty those cells and pass drop_missing=True "
                "(--drop-missing)."
            )
    return Environments._from_collector(collector)


def read_new_conditions(
    paths: Iterable[_Path],
    environment: Labels,
    like: Environments,
    samples: Any = None,
    compensate: bool | None = None,
    **form: Any,
) -> Environments:
    """Further environments, treated as those of `like` were."""
    files, (options, plan) = named_files(paths), alike(like, environment, choose=True)
    if compensate is not None:
        options = replace(options, compensate=compensate)

    def read_as(form: dict[str, Any]) -> Environments:
        gather = partial(_gathered, files, _checked_format(**form), samples)
        return read_alike(gather, options, plan)

    try:
        return read_as(form)
    except InputError:
        # A new file may be written otherwise, so the fit's format only settles what is unclear.
        if "format" in like._provenance:
            with suppress(InputError):
                return read_as(like._provenance["format"] | form)
        raise


def _gathered(
    files: Mapping[Hashable, Path],
    form: Format,
    samples: Any,
    options: Options,
    plan: Plan | None = None,
) -> Collector:
    kinds = {name: kind_of(path) for name, path in files.items()}

    def feed(collector: Collector) -> None:
        sheet = None if samples is None else _sample_sheet(samples, collector, form)
        for name, path in files.items():
            collector.source = str(name) if options.labels and len(files) > 1 else None
            with reading(path):
                _add_file(collector, path, kinds[name], name, form, sheet, alone=len(files) == 1)
        if sheet is not None:
            sheet.check_all_seen()

    return gather(feed, options, plan)


def _sample_sheet(samples: Any, collector: Collector, form: Format) -> SampleSheet:
    labels = collector.options.labels
    if isinstance(samples, pd.DataFrame):
        return SampleSheet(samples, collector.options, "the sample sheet")
    if not isinstance(samples, str | os.PathLike):
        raise InputError(
            f"samples= takes the path of a sample sheet or a DataFrame, not {samples!r:.60}."
        )
    path, own = _existing(samples), Format(encoding=form.encoding)
    where = f"the sample sheet {path}"
    with reading(path), open_grid(path, kind_of(path), own, collector.notices, False) as opened:
        return SampleSheet(sheet_table(opened[0], labels, where), collector.options, where)


def kind_of(path: Path) -> str:
    """A file's format, by its first bytes where they tell."""
    if is_zarr(path):
        return "anndata"
    if path.is_dir() or path.suffix.lower() == ".parquet":
        return "parquet"
    try:
        with path.open("rb") as file:
            start = file.read(16)
        if is_parquet(path):
            return "parquet"
    except OSError as error:
        raise _unreadable(path, error) from error
    kinds = (kind for kind, signature in _SIGNATURES.items() if re.match(signature, start))
    return next(kinds, "stata" if path.suffix.lower() == ".dta" and b"\0" in start else "text")


def _add_file(
    collector: Collector,
    path: Path,
    kind: str,
    name: Hashable,
    form: Format,
    sheet: SampleSheet | None,
    alone: bool,
) -> None:
    if form.sheet is not None and kind != "workbook":
        raise InputError(f"{path} is not a workbook. Leave out sheet= (--sheet).")
    if collector.options.layer is not None and kind != "anndata" and not collector.plan.is_new:
        raise InputError(f"{path} is not an AnnData file. Leave out layer= (--layer).")
    if form.transpose or sheet is not None:
        with open_grid(path, kind, form, collector.notices) as (grid, delimiter):
            numbers = Numbers(form.decimal, delimiter)
            add_transposed(collector, grid, numbers, sheet, name, str(path))
    elif kind == "workbook":
        from utlvce_pm._data.files.workbooks import add_workbook  # openpyxl is slow to import

        add_workbook(collector, path, name, form, alone)
    elif kind == "anndata":
        with open_anndata(path) as adata:
            add_anndata(collector, adata, name, str(path))
    elif kind == "fcs":
        add_fcs(collector, path, name)
    elif kind in ("spss", "stata"):
        add_statistics_file(collector, path, name, is_stata=kind == "stata")
    elif kind == "parquet":
        add_parquet(collector, path, name)
    else:
        add_delimited(collector, path, name, form)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except UnicodeError as error:
        raise InputError(
            f"Cannot decode {path} ({error}). Name its encoding with encoding= (--encoding), or "
            "save it as UTF-8."
        ) from error
    except (OSError, *_DAMAGE) as error:
        raise _unreadable(path, error) from error


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(
        f"Cannot read {path} ({getattr(error, 'strerror', None) or error}). Check that the "
        "file is whole and that you may read it."
    )


def named_files(paths: Any) -> dict[Hashable, Path]:
    if isinstance(paths, Mapping):
        names, files = [plain(name) for name in paths], [_existing(p) for p in paths.values()]
    else:
        several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
        one = not several or hasattr(paths, "shape") or hasattr(paths, "read")
        files = [_existing(path) for path in ([paths] if one else paths)]
        names = [_stem(path) for path in files]
        if len(set(names)) < len(names):
            names = [str(path) for path in files]
    if not files:
        raise InputError("No files were given. If you listed them with a pattern, it matched none.")
    seen = set()
    for path in files:
        if path.resolve() in seen:
            raise InputError(f"The file {path} is given twice. Name each file once.")
        seen.add(path.resolve())
    check_distinct(names, "environment", "paths")
    return dict(zip(names, files, strict=True))


def _existing(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"Expected the path of a file, got a {type(given).__name__}. Data that are already in "
            "memory go straight to an analysis, or to ut.Environments."
        )
    path = Path(os.path.expanduser(given))  # noqa: PTH111 (Path's raises for an unknown user)
    try:
        if path.is_file() or path.is_dir():
            return path
        other = path.exists()
    except OSError as error:
        raise InputError(f"Cannot read {str(path)[:200]}: {error.strerror}.") from error
    if other:
        raise InputError(f"{path} is a pipe or a device. Save the data to a file and name that.")
    hint = "List the files, with glob for example" if "*" in str(path) else "Check the path"
    raise InputError(f"The file {path} does not exist. {hint}.")


def _stem(path: Path) -> str:
    return Path(path.stem).stem if path.suffix in (".gz", ".bz2", ".xz") else path.stem


def _checked_format(
    header: Any = None,
    skip: Any = 0,
    delimiter: Any = None,
    decimal: Any = None,
    encoding: Any = None,
    sheet: Any = None,
    transpose: Any = False,
) -> Format:
    if header is not None and not isinstance(header, bool):
        raise InputError(
            f"header= takes True, False or None, not {header!r}. To pass over lines, use skip=."
        )
    if not isinstance(skip, int) or skip < 0:
        raise InputError(f"skip= (--skip) takes a number of lines, not {skip!r}.")
    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter  # a shell makes tabs awkward
    if delimiter is not None and not (
        isinstance(delimiter, str) and len(delimiter) == 1 and delimiter.isascii()
    ):
        raise InputError(f"delimiter= (--delimiter) takes one ASCII character, not {delimiter!r}.")
    if delimiter in ('"', "\n", "\r", "\0"):
        raise InputError(f"{delimiter!r} cannot separate fields. Give another delimiter=.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal= (--decimal) takes '.' or ',', not {decimal!r}.")
    if encoding is not None:
        try:
            "a".encode(codecs.lookup(encoding).name)
        except (LookupError, TypeError) as error:
            raise InputError(
                f"Unknown encoding {encoding!r}. Use a name such as 'utf-8' or 'cp1252'."
            ) from error
    if sheet is not None:
        several = isinstance(sheet, Iterable) and not isinstance(sheet, str)
        sheet = tuple(dict.fromkeys(map(str, sheet if several else [sheet])))
    return Format(header, skip, delimiter, decimal, encoding, sheet, bool(transpose))
