"""Damaged files give a result or a TmfError. Where no value can have changed, the result is checked too."""

import contextlib
import io
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.io.samples import BODY, LAYERS, TRACES, B, R, bar, dxf_bar, write
from tmf.base.errors import TmfError, TmfWarning
from tmf.io import isolated
from tmf.io.device_files import read_device
from tmf.io.masks.reading import read_layout
from tmf.io.traces.reading import read_trace

JUNK = st.sampled_from(
    [b"", b"nan", b"1e99", b"-1", b"0", b'"', b"\n", b",", b"\t", b"[", b"]", b"#", b"=", b"\xff", b"\0"]
)
EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.integers(0, 6), JUNK | st.binary(max_size=3)), min_size=1, max_size=3
)
DXF = {**LAYERS, "mesa": "Mesa", "contacts": "Metal", "unit": "um"}


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, database=None, deadline=None, phases=[Phase.generate])


def damaged(raw, edits, start=0):
    for place, length, junk in edits:
        at = start + place * (len(raw) - start) // 1000
        raw = raw[:at] + junk + raw[at + length :]
    return raw


@pytest.fixture(scope="module")
def attempt(tmp_path_factory):
    """Read bytes. The outcome is the result, or None for a refusal, and whether there was a warning."""
    path = tmp_path_factory.mktemp("damage") / "file"

    def run(reader, raw, **options):
        path.write_bytes(raw)
        with warnings.catch_warnings(record=True) as caught, contextlib.suppress(TmfError):
            warnings.simplefilter("always", TmfWarning)
            return reader(path, **options), bool(caught)
        return None, False

    return run


@pytest.fixture(scope="module")
def masks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("masks")
    dxf_bar("R12").write(text := io.StringIO())
    return {
        "gds": write(folder / "bar.gds", bar()).read_bytes(),
        "oas": write(folder / "bar.oas", bar(), compression_level=0).read_bytes(),
        "signed": write(folder / "signed.oas", bar(), validation="crc32").read_bytes(),
        "dxf": text.getvalue().encode(),
    }


@seeded(200)
@given(st.sampled_from(sorted(TRACES)), EDITS)
def test_damaged_traces(attempt, form, edits):
    text, options = TRACES[form]
    trace, _ = attempt(read_trace, damaged(text.encode(), edits), **options)
    assert trace is None or (len(trace) > 1 and np.isfinite([trace.B, trace]).all())


@seeded(100)
@given(st.sampled_from(sorted(TRACES)), st.integers(1, 150))
def test_a_trace_cut_short_keeps_its_rows(attempt, form, lost):
    """Only a cut inside the very last number can go unseen."""
    text, options = TRACES[form]
    trace, _ = attempt(read_trace, text.encode()[:-lost], **options)
    if trace is not None:
        assert trace.B.values == pytest.approx(B[: len(trace)])
        assert trace.values[:-1] == pytest.approx(R[: len(trace) - 1])


@seeded(100)
@given(
    st.sampled_from(sorted(TRACES)),
    st.lists(st.tuples(st.integers(0, 40), st.sampled_from(["", " ", "\t\t", ",,", ";;"]))),
)
def test_blank_rows_change_nothing(attempt, form, blanks):
    text, options = TRACES[form]
    lines = text.split("\n")
    for place, blank in blanks:
        lines.insert(place, blank)
    trace, warned = attempt(read_trace, "\n".join(lines).encode(), **options)
    assert not warned and trace.B.values == pytest.approx(B) and trace.values == pytest.approx(R)


@seeded(150)
@given(EDITS)
def test_damaged_device_files(attempt, edits):
    raw = (Path(__file__).parent / "fixtures" / "device_v1.toml").read_bytes()
    device, _ = attempt(read_device, damaged(raw, edits, raw.index(b"\n")))
    assert device is None or (device.body.is_valid and len(device.leads) > 1)


@seeded(50)
@given(EDITS)
def test_damaged_dxf(attempt, masks, edits):
    device, _ = attempt(read_layout, damaged(masks["dxf"], edits, masks["dxf"].index(b"ENTITIES")), **DXF)
    assert device is None or (device.body.is_valid and len(device.leads) > 1)


@seeded(6)
@given(st.sampled_from(["gds", "oas", "signed"]), st.integers(14, 200), st.integers(1, 255))
def test_a_wrong_byte_in_a_binary_mask(attempt, masks, kind, place, flip):
    raw = bytearray(masks[kind])
    raw[place] ^= flip
    device, _ = attempt(read_layout, bytes(raw), **LAYERS)
    assert device is None or (device.body.equals(BODY) if kind == "signed" else device.body.is_valid)


@pytest.mark.parametrize(("kind", "lost"), [("gds", 70), ("oas", 260), ("dxf", 200)])
def test_a_mask_cut_short_is_refused(tmp_path, masks, kind, lost):
    (tmp_path / "mask").write_bytes(masks[kind][:-lost])
    with pytest.raises(TmfError, match="cut short"):
        read_layout(tmp_path / "mask", **LAYERS)


@pytest.mark.parametrize(
    ("raw", "message"), [(b"AC1027\0\0", "DWG"), (b"\x1f\x8b\x08", "gzip"), (b"hello", "not GDSII")]
)
def test_other_formats_are_named(tmp_path, raw, message):
    (tmp_path / "mask").write_bytes(raw)
    with pytest.raises(TmfError, match=message):
        read_layout(tmp_path / "mask", **LAYERS)


def test_a_netcdf_heap_that_hdf5_walks_for_ever(tmp_path, monkeypatch):
    import xarray as xr

    xr.DataArray(R, {"B": B}, "B", "R", {"units": "ohm"}).to_netcdf(path := tmp_path / "trace.nc", engine="h5netcdf")
    raw = bytearray(path.read_bytes())
    raw[raw.index(b"GCOL") + 24] = 200
    path.write_bytes(raw)
    monkeypatch.setattr(isolated, "_SECONDS", 1)
    with pytest.raises(TmfError, match="damaged"):
        read_trace(path)
