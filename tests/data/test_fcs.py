"""FCS files written byte by byte, as the standard and as instruments have them."""

import numpy as np
import pytest

import utlvce_pm as ut
from utlvce_pm._data.new_rows import as_new_rows
from utlvce_pm._data.read import read_new_conditions

pytestmark = pytest.mark.filterwarnings("error", "ignore::utlvce_pm.DataWarning")
VALUES = np.random.default_rng(0).uniform(10, 1000, (80, 3)).round()
SPILL = np.array([[1, 0.3, 0], [0.05, 1, 0.1], [0, 0.2, 1]])
SPILLOVER = {"$SPILLOVER": "3,FL1,FL2,FL3," + ",".join(map(str, SPILL.ravel()))}


def data_set(values=VALUES, detectors=None, types="f4", order="<", delimiter="|", **options):
    p, version = values.shape[1], options.get("version", "3.1")
    types = [types] * p if isinstance(types, str) else types
    letters = [{"f4": "F", "f8": "D"}.get(kind, "I") for kind in types]
    text = {"$BYTEORD": "1,2,3,4" if order == "<" else "4,3,2,1", "$DATATYPE": letters[0]}
    text |= {"$PAR": p, "$TOT": len(values), "$NEXTDATA": "0" * 8}
    text |= {} if version == "3.2" else {"$MODE": "L"}
    for n, (kind, letter) in enumerate(zip(types, letters, strict=True), 1):
        text |= {f"$P{n}N": detectors[n - 1] if detectors else f"FL{n}"}
        text |= {key: v for key, v in options.get("text", {}).items() if key == f"$P{n}S"}
        text |= {f"$P{n}R": 1024, f"$P{n}B": 8 * int(kind[1]), f"$P{n}E": "0,0"}
        text |= {f"$P{n}DATATYPE": letter} if letter != letters[0] else {}
    text |= options.get("text", {})
    events = np.rec.fromarrays(values.T, formats=[order + kind for kind in types]).tobytes()

    def segment(pairs):
        cells = (str(c).replace(delimiter, 2 * delimiter) for pair in pairs.items() for c in pair)
        return (delimiter + delimiter.join(cells) + delimiter).encode()

    def with_offsets(start):
        end = start + len(events)
        ends = {"$BEGINDATA": f"{start:08}", "$ENDDATA": f"{end - 1:08}"}
        ends = {} if version == "2.0" else ends
        return segment(text | ends | {"$NEXTDATA": f"{end * options.get('chained', 0):08}"})

    start = 58 + len(with_offsets(0))
    offsets = (58, start - 1, start, start + len(events) - 1, 0, 0)
    header = f"FCS{version}    " + "".join(f"{offset:8}" for offset in offsets)
    return header.encode() + with_offsets(start) + events


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "tube.fcs").write_bytes(content)
        return ut.read(tmp_path / "tube.fcs", **{"arcsinh": 0, "outliers": "keep"} | options)

    return read


def assert_holds(data, values):
    np.testing.assert_allclose(data._rows[0], values, rtol=1e-5)


@pytest.mark.parametrize("seed", range(30))
def test_any_version_type_order_and_delimiter(seed, read):
    rng = np.random.default_rng(seed)
    version, delimiter = rng.choice(["2.0", "3.0", "3.1", "3.2"]), rng.choice(list("|/\\*\f^]"))
    types = rng.choice(["f4", "f8", "u2", "u4"], 3).tolist()
    markers = rng.permutation(["", "CD4/CD8|x", "p$6"]).tolist()
    content = data_set(
        types=types if version == "3.2" else types[0],
        order=rng.choice(list("<>")),
        delimiter=delimiter,
        version=version,
        text={f"$P{n}S": marker for n, marker in enumerate(markers, 1)},
    )
    data = read(content + rng.choice(["", "00000000"]).encode())
    assert data.variables == tuple(marker or f"FL{n}" for n, marker in enumerate(markers, 1))
    assert_holds(data, VALUES)


def test_amplifiers_apply_to_integers_as_in_flowio(read, tmp_path):
    text = {"$P1E": "4,1", "$P2E": "2.5,0", "$P3G": "2"}
    assert_holds(read(data_set(text=text)), VALUES / [1, 1, 2])
    data = read(data_set(VALUES + 4096, types="u2", text=text))  # with a flag above the range
    assert_holds(data, pytest.importorskip("flowio").FlowData(tmp_path / "tube.fcs").as_array())
    np.testing.assert_allclose(data._rows[0][:, 0], 10 ** (4 * VALUES[:, 0] / 1024))


@pytest.mark.parametrize(("chained", "between"), [(1, b""), (0, b""), (0, b"00000000")])
def test_further_data_sets(chained, between, read):
    first = data_set(VALUES[:50], chained=chained) + between
    data = read(first + data_set(VALUES[50:]))
    assert_holds(data, VALUES)
    assert "Read all the data sets within 'tube.fcs'" in data._notices[0]
    for other in (data_set(VALUES[:50]), data_set(VALUES[:, :2])):
        data = read(first + other)
        assert_holds(data, VALUES[:50])
        assert "Skipped further data sets" in data._notices[0]
    with pytest.raises(ut.InputError, match="several wells.*Export each"):
        read(first + data_set(VALUES[50:], text={"$WELLID": "B2"}))


def test_a_compensated_channel_leaves_the_raw_ones_to_be_compensated(read):
    readings = VALUES @ SPILL
    mixed = np.column_stack([VALUES[:, 0], readings[:, 1:]])
    assert_holds(read(data_set(mixed, ["FJComp-FL1", "FL2", "FL3"], text=SPILLOVER)), VALUES)
    twice = np.column_stack([readings, VALUES[:, 0]])
    data = read(data_set(twice, ["FL1", "FL2", "FL3", "FJComp-FL1"], text=SPILLOVER))
    assert_holds(data, VALUES)
    assert "Left out 'FJComp-FL1'" in data._notices[1]
    done = read(data_set(VALUES, ["Comp-FL1", "Comp-FL2", "Comp-FL3"], text=SPILLOVER))
    assert_holds(done, VALUES)
    assert "not applied again" in done._notices[0]


@pytest.mark.parametrize(
    "detector",
    ["FSC-A", "SSC-B-H", "VSSC-A", "Violet SSC-H", "FSC 488/10-A", "FS INT LIN", "BSC-A"],
)
@pytest.mark.parametrize("clock", ["Time", "TIME_1", "HDR-T", "Time Stamp", "Event_length"])
def test_scatter_and_time_are_no_markers(detector, clock, read):
    values = np.column_stack([VALUES, VALUES[::-1, :2]])
    data = read(data_set(values, ["FSCN1", "TIMELESS", "SSEA4", detector, clock]))
    assert data.variables == ("FSCN1", "TIMELESS", "SSEA4")


def test_the_files_without_a_matrix_are_named(tmp_path):
    for k, text in enumerate([SPILLOVER, {}, SPILLOVER]):
        (tmp_path / f"{k}.fcs").write_bytes(data_set(VALUES + k, text=text))
    applied, lacking = ut.read(sorted(tmp_path.iterdir()))._notices
    assert "was applied to '0.fcs', '2.fcs'" in applied
    assert "not applied to '1.fcs': there is no spillover" in lacking


def test_what_cannot_be_read_says_why(read):
    for text, message in [
        ({"$DATATYPE": "A"}, "type A"),
        ({"$MODE": "C"}, "histograms"),
        ({"$BYTEORD": "3,4,1,2"}, "byte order"),
        ({"$TOT": 81}, "offsets"),
    ]:
        with pytest.raises(ut.InputError, match=message):
            read(data_set(text=text))
    whole = data_set()
    for length in range(12, len(whole), 97):
        with pytest.raises(ut.InputError, match="as an FCS file"):
            read(whole[:length])


def test_new_files_are_compensated_as_the_fitted_ones_were(read, tmp_path):
    content = data_set(VALUES @ SPILL, text=SPILLOVER)
    fitted = {flag: read(content, compensate=flag) for flag in (False, True)}
    for like in fitted.values():
        new = read_new_conditions([tmp_path / "tube.fcs"], None, like)
        np.testing.assert_allclose(new.means, like.means)
    with pytest.warns(ut.DataWarning, match="not compensated as the fitted.*compensate=False"):
        as_new_rows(fitted[True], None, fitted[False], {})
