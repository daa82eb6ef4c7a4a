"""Read the markers of a flow or mass cytometry file: choose, compensate and name its channels."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from utlvce_pm._data.collector import Collector
from utlvce_pm._data.files.extras import damaged
from utlvce_pm._data.files.fcs_segments import DataSet, data_sets
from utlvce_pm._data.frames import add_frame
from utlvce_pm._errors import InputError, listing

_FLOW_COFACTOR, _MASS_COFACTOR = 150.0, 5.0
_METAL = re.compile(r"\(?[A-Z][a-z]?\d{2,3}\)?D[di]")  # a detector such as Nd142Di
_COMPENSATED = re.compile(r"(?:fj)?comp[-_ ](.+)|<(.+)>", re.IGNORECASE)
_NO_MARKER = re.compile(
    r"hdr-\w+|time([-_ (]?(stamp|[lm]sw|\d|m?s\)?|sec\)?))?|t[lm]sw"
    r"|([vbrygu]{1,2}[-_ ]?|(violet|blue|red|imaging)[-_ ]?|\d{3}(nm)?[-_ /]?)?"
    r"[fsb]sc([-_ .(/\d].*|[ahw])?"
    r"|(fs|ss)([-_ \d].*)?|(forward|side|back)[-_ ]?scatter.*|[sml]als([-_ (].*)?|light ?loss.*"
    r"|(event|cell)[-_ ]?(length|count|#|number|id|index)|(sample|file)[-_ ]?(id|number|index)"
    r"|center|offset|(pulse[-_ ]?|trigger pulse |fsc-)?width|residual|beaddist|bc_separation_dist",
    re.IGNORECASE,
)
_NO_MARKER_TYPES = {"forward scatter", "side scatter", "time", "index", "classification"}


def usual_cofactor(path: Path) -> float:
    with _opened(path) as file:
        is_mass = any(map(_METAL.fullmatch, next(data_sets(file)).channels("N")))
    return _MASS_COFACTOR if is_mass else _FLOW_COFACTOR


def add_fcs(collector: Collector, path: Path, name: Hashable) -> None:
    start = 0
    for part, events in _parts(collector, path):
        frame = _markers(collector, part, events, path)
        frame.index += start
        start += len(frame)
        add_frame(collector, frame, name, str(path))


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    try:
        with path.open("rb") as file:
            yield file
    except KeyError as error:
        raise damaged(path, "an FCS file", f"it lacks ${error.args[0]}") from error
    except (ValueError, IndexError, ZeroDivisionError, OverflowError, re.error) as error:
        raise damaged(path, "an FCS file", error) from error


def _parts(collector: Collector, path: Path) -> list[tuple[DataSet, np.ndarray]]:
    """The first data set, and the others that hold further events of the same channels."""
    with _opened(path) as file:
        first, *rest = data_sets(file)
        parts = [(first, first.events(file))]
        for part in rest:
            if (part.version, part.channels("N")) == (first.version, first.channels("N")):
                events = part.events(file)
                if not any(np.array_equal(events, earlier) for _, earlier in parts):
                    parts.append((part, events))
    wells = dict.fromkeys(part.text.get("WELLID") or part.text.get("GTI$WELL") for part, _ in parts)
    if len(wells) > 1:
        raise InputError(
            f"{path} holds the data sets of several wells ({listing(wells, 4)}). Export each well "
            "as a file of its own, and name those files."
        )
    if len(parts) > 1:
        collector.note(
            "Read all the data sets within {} as one environment a file. If they are different "
            "conditions, export each as a file of its own.",
            path.name,
        )
    if len(parts) <= len(rest):
        collector.note(
            "Skipped further data sets in {}, which repeat the first or have other channels. To "
            "use one, export it as a file of its own.",
            path.name,
        )
    return parts


def _markers(collector: Collector, part: DataSet, events: np.ndarray, path: Path) -> pd.DataFrame:
    options, markers = collector.options, part.channels("S")
    detectors = [name or f"P{n}" for n, name in enumerate(part.channels("N"), 1)]
    outcome, corrected = "was not asked for in {}", list(range(len(detectors)))
    if options.compensate:
        outcome, corrected = _compensate(events, detectors, part.text, path)
    collector.note(f"Compensation {outcome}.", path.name)

    asked = {str(column).casefold() for column in (*(options.columns or ()), *options.labels)}
    spare = _twins(detectors, markers, corrected)
    in_use = [marker for j, marker in enumerate(markers) if j not in spare]
    names = []
    for j, (detector, marker) in enumerate(zip(detectors, markers, strict=True)):
        full = f"{marker} ({detector})"
        is_shared = j in spare or in_use.count(marker) > 1 or full.casefold() in asked
        by_detector = detector.casefold() in asked or not marker
        names.append(detector if by_detector else full if is_shared else marker)
    frame = pd.DataFrame(events, columns=names, copy=False)
    if options.columns is not None:
        return frame

    described = zip(detectors, markers, part.channels("TYPE"), strict=True)
    others = [j for j, channel in enumerate(described) if not _is_marker(*channel)]
    for places, reason in ((others, "are not markers"), (spare, "repeat other channels")):
        if left := [names[j] for j in places if names[j].casefold() not in asked]:
            frame = frame.drop(columns=left, errors="ignore")
            collector.notices.append(f"FCS files: Left out {listing(left)}, which {reason}.")
    return frame


def _is_marker(detector: str, marker: str, kind: str) -> bool:
    named = _NO_MARKER.fullmatch(_raw_name(detector))
    # Some instruments number their detectors, and say what each is in its label.
    labelled = re.match(r"[fs]sc\b|time$|(forward|side) scatter", marker, re.IGNORECASE)
    return not (named or labelled or kind.casefold() in _NO_MARKER_TYPES)


def _raw_name(detector: str) -> str:
    match = _COMPENSATED.fullmatch(detector)
    return match[1] or match[2] if match else detector


def _twins(detectors: list[str], markers: list[str], corrected: list[int]) -> list[int]:
    """Of each channel that FlowJo exported both raw and compensated, the one that is not needed."""
    spare = []
    for j, raw in enumerate(map(_raw_name, detectors)):
        if raw != detectors[j] and raw in detectors:
            k = detectors.index(raw)
            if markers[j] in ("", markers[k]):
                spare.append(j if k in corrected else k)
    return spare


def _compensate(
    events: np.ndarray, detectors: list[str], text: dict[str, str], path: Path
) -> tuple[str, list[int]]:
    """Undo the spillover that the file records, in place. Say what came of it, and where."""
    done = {_raw_name(name): j for j, name in enumerate(detectors) if _raw_name(name) != name}
    again = "was not applied again to {}: the channels are marked as compensated"
    written = text.get("SPILLOVER") or text.get("SPILL")
    if not written or written == "0":
        if text.get("COMP") and not done:
            return "was not applied to {}: $COMP does not say which channels it is for", []
        is_done = done and all(n in done or _raw_name(n) in done for n in _dyes(detectors))
        return again if is_done else "was not applied to {}: there is no spillover matrix", []
    try:
        count, *fields = (field.strip() for field in written.split(","))
        k = int(count)
        places = done | {name: j for j, name in enumerate(detectors)}
        if done and not any(
            (n in detectors and n == _raw_name(n)) or n.isdigit() for n in fields[:k]
        ):
            return again, []
        columns = np.array(
            [places[n] if n in places else range(len(detectors))[int(n) - 1] for n in fields[:k]]
        )
        spillover = np.array(fields[k:], dtype=float).reshape(k, k)
        raw = ~np.isin(columns, list(done.values()))
        if not raw.any():
            return again, []
        if np.array_equal(spillover, np.eye(k)):
            return "was not applied to {}: the spillover matrix is the identity", []
        # Row i is how dye i shows in each detector, so readings = amounts @ spillover.
        rest = events[:, columns[raw]] - events[:, columns[~raw]] @ spillover[~raw][:, raw]
        events[:, columns[raw]] = np.linalg.solve(spillover[raw][:, raw].T, rest.T).T
    except (ValueError, IndexError) as error:
        raise InputError(
            f"Cannot use the spillover matrix of {path}: it is damaged, singular or names other "
            "channels. Pass compensate=False (--no-compensate) to read the values as they are."
        ) from error
    return "was applied to {}, by the spillover matrix in each file", columns[raw].tolist()


def _dyes(detectors: list[str]) -> list[str]:
    return [name for name in detectors if _is_marker(name, "", "")]
