"""Decode the data sets of an FCS file, by versions 2.0 to 3.2 of the standard.

FlowIO cannot serve: it loses the keyword after an empty value, and knows one data type a file.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

SIGNATURE = rb"FCS\d\.\d    "
_HEADER_BYTES = 58
_MOST_PADDING = 1 << 16  # between files that were joined: a checksum, or the rest of a block
_FLOAT_BYTES = {"F": 4, "D": 8}


@dataclass(frozen=True)
class DataSet:
    """Its keywords, in upper case and without `$`, and where its events lie in the file."""

    version: str
    text: dict[str, str]
    start: int
    size: int

    def channels(self, letters: str, default: str = "") -> list[str]:
        """The keyword `$Pn<letters>` of every channel."""
        numbers = range(1, int(self.text["PAR"]) + 1)
        return [self.text.get(f"P{n}{letters}") or default for n in numbers]

    def events(self, file: IO[bytes]) -> np.ndarray:
        """On the linear scale, with each amplifier's gain undone."""
        kinds, widths = self._kinds_and_widths()
        order = [int(place) for place in self.text["BYTEORD"].split(",")]
        if order not in (sorted(order), sorted(order, reverse=True)):
            raise ValueError(f"its byte order {self.text['BYTEORD']} is not supported")
        if self.text.get("MODE", "L").upper() != "L":
            raise ValueError("it holds histograms, not a list of events")
        count, width = self.size // sum(widths), sum(widths)
        file.seek(self.start)
        stored = np.frombuffer(file.read(count * width), np.uint8).reshape(count, width)
        events = np.empty((count, len(kinds)), order="F")
        scales = zip(self.channels("R"), self.channels("E"), self.channels("G", "1"), strict=True)
        for j, (top, amplifier, gain) in enumerate(scales):
            part = stored[:, sum(widths[:j]) :][:, : widths[j]]
            little = np.ascontiguousarray(part if order == sorted(order) else part[:, ::-1])
            if kinds[j] == "I":
                events[:, j] = _integers(little, float(top), amplifier, float(gain) or 1)
            else:  # floats are linear, whatever $PnE still says
                events[:, j] = little.view(f"<f{widths[j]}")[:, 0]
                events[:, j] /= float(gain) or 1
        clocks = [name.upper() == "TIME" for name in self.channels("N")]
        events[:, clocks] *= float(self.text.get("TIMESTEP") or 1)
        return events

    def _kinds_and_widths(self) -> tuple[list[str], list[int]]:
        kinds = [kind.upper() for kind in self.channels("DATATYPE", self.text["DATATYPE"])]
        widths = []
        for kind, bits in zip(kinds, self.channels("B"), strict=True):
            if kind not in _FLOAT_BYTES and (kind != "I" or int(bits) not in range(8, 65, 8)):
                raise ValueError(f"data of type {kind} and {bits} bits are not supported")
            widths.append(_FLOAT_BYTES.get(kind) or int(bits) // 8)
        return kinds, widths


def data_sets(file: IO[bytes]) -> Iterator[DataSet]:
    """Those that `$NEXTDATA` chains, and those of further files that were joined to this one."""
    origin, length = 0, file.seek(0, 2)
    while True:
        file.seek(origin)
        header = file.read(_HEADER_BYTES)
        offsets = [int(header[k : k + 8].strip() or 0) for k in range(10, _HEADER_BYTES, 8)]
        primary = _segment(file, origin, *offsets[:2])
        text = _keywords(primary[1:], primary[:1])
        # Some instruments keep other things in the supplement, so it overrules nothing.
        supplement = _segment(file, origin, *_ends(text, "STEXT")).removeprefix(primary[:1])
        text = _keywords(supplement, primary[:1]) | text
        found = _located(header[3:6].decode(), text, origin, offsets[2:4])
        if found.start + found.size > length:
            raise ValueError("it ends before its last event")
        yield found

        others = (offsets[1], offsets[5], _ends(text, "STEXT")[1], _ends(text, "ANALYSIS")[1])
        end = max(found.start + found.size, origin + max(others))
        step = int(text.get("NEXTDATA") or 0)
        end = origin + step if step > 0 else end
        file.seek(end)
        if (following := re.search(SIGNATURE, file.read(_MOST_PADDING))) is None:
            if step > 0 and end + _HEADER_BYTES < length:
                raise ValueError("$NEXTDATA points to no data set")
            return
        origin = end + following.start()


def _located(version: str, text: dict[str, str], origin: int, in_header: list[int]) -> DataSet:
    """The header and the text both give the events' place, and `$TOT` says which is right."""
    places = [(a, b + 1 - a) for a, b in (_ends(text, "DATA"), in_header) if a > 0]
    if not text.get("TOT"):
        return DataSet(version, text, origin + places[0][0], places[0][1])
    size = int(text["TOT"]) * sum(DataSet(version, text, 0, 0)._kinds_and_widths()[1])
    if not size:
        return DataSet(version, text, origin, 0)
    # Many instruments put the end one byte too far.
    starts = {start for start, stated in places if stated - size in (0, 1)}
    if not starts and all(stated > size for _, stated in places):
        stated = min((stated for _, stated in places), default=0)
        width = size // int(text["TOT"])
        starts = {start for start, _ in places}
        size = stated if stated % width == 0 else size  # a stale $TOT, or else padding
    if len(starts) != 1:
        raise ValueError(f"its offsets do not agree with its {text['TOT']} events")
    return DataSet(version, text, origin + starts.pop(), size)


def _ends(text: dict[str, str], segment: str) -> tuple[int, int]:
    return int(text.get(f"BEGIN{segment}") or 0), int(text.get(f"END{segment}") or 0)


def _segment(file: IO[bytes], origin: int, first: int, last: int) -> str:
    file.seek(origin + first)
    written = file.read(last + 1 - first) if last > first else b""
    try:
        return written.decode()
    except UnicodeDecodeError:
        return written.decode("latin-1")


def _keywords(segment: str, delimiter: str) -> dict[str, str]:
    """A doubled delimiter within a value is that character. After a keyword, the value is empty.

    The standard forbids empty values, but instruments write them, and no keyword has a delimiter.
    """
    d = re.escape(delimiter)
    pairs = re.findall(rf"([^{d}]+){d}((?:[^{d}]|{d}{d})*)(?:{d}|$)", segment)
    return {
        key.strip().upper().removeprefix("$"): value.replace(2 * delimiter, delimiter).strip(" \0")
        for key, value in pairs
    }


def _integers(little: np.ndarray, top: float, amplifier: str, gain: float) -> np.ndarray:
    wide = np.zeros((len(little), 8), np.uint8)
    wide[:, : little.shape[1]] = little
    bits = min(max(int(top) - 1, 1).bit_length(), 64)  # those above the range are flags
    channels = (wide.view("<u8")[:, 0] & np.uint64(2**bits - 1)).astype(float)
    decades, _, lowest = amplifier.partition(",")
    if float(decades or 0) > 0:
        return (float(lowest or 0) or 1) * 10 ** (float(decades) * channels / top)
    return channels / gain
