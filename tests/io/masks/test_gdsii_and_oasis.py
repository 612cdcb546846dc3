"""The corners of the binary formats. Every file is synthetic, and GDSII is written record by record."""

import math
import struct

import gdstk
import pytest
import shapely

from tests.io.samples import BODY, LAYERS, LEADS, METAL, bar, write
from tmf.base.errors import TmfError, TmfWarning
from tmf.io.masks.reading import read_layout, survey

END = b"\x00\x04\x11\x00"


def record(kind, form="", *values):
    data = struct.pack(">" + form * len(values), *values)
    return struct.pack(">HBB", len(data) + 4, kind, {"": 0, "H": 2, "i": 3}.get(form, 6)) + data


def real(kind, *values):
    """Each positive value as a power of 16 and a fraction."""
    powers = [math.floor(math.log(value, 16)) + 1 for value in values]
    return record(kind, "Q", *(p + 64 << 56 | round(v / 16.0**p * 2**56) for p, v in zip(powers, values, strict=True)))


def element(kind, layer, xy, *more):
    return record(kind) + record(0x0D, "H", layer) + record(0x0E, "H", 0) + b"".join(more) + record(16, "i", *xy) + END


def path(layer, xy, width=None, *more):
    return element(0x09, layer, xy, *more, b"" if width is None else record(0x0F, "i", width))


def rectangle(layer, shape):
    return element(0x08, layer, [round(1000 * v) for v in shapely.get_coordinates(shape).flat])


def reference(name, xy, flags=0, size=1, angle=360, lattice=()):
    transform = record(0x1A, "H", flags) + real(0x1B, size) + real(0x1C, angle)
    array = record(0x13, "H", *lattice) if lattice else b""
    return record(11 if lattice else 10) + record(0x12, "4s", name) + transform + array + record(16, "i", *xy) + END


@pytest.fixture
def read(tmp_path):
    """A 4 × 2 µm bar on layer 1 with a contact at each end on layer 2, and more elements in nm. Layer 3 is the etch."""

    def write_and_read(*elements, etch=3, **others):
        top = b"".join([rectangle(1, BODY), rectangle(2, LEADS[0]), rectangle(2, LEADS[3]), *elements])
        cells = (
            record(5, "H", *[1] * 12) + record(6, "4s", name.encode()) + content + record(7)
            for name, content in {"top": top, **others}.items()
        )
        content = record(0, "H", 600) + real(3, 1e-3, 1e-9) + b"".join(cells) + record(4) + bytes(100)
        (tmp_path / "bar.gds").write_bytes(content)
        return read_layout(tmp_path / "bar.gds", mesa=1, contacts=2, etch=etch, density=1e12)

    return write_and_read


def holes(device):
    return sorted(tuple(round(value, 3) for value in ring.bounds) for ring in device.body.interiors)


def test_an_outline_of_no_width_is_filled(read):
    sides = [1800, 2000, 2200, 2000, 2200, 3000], [2200, 3000, 1800, 3000, 1800, 2000]
    assert len(read(path(2, sides[0] + sides[1][2:], 0), etch=None).leads) == 3
    assert len(read(*(path(2, side, 0) for side in sides), etch=None).leads) == 3


def test_a_frame_of_no_width_is_not_filled(read):
    frame = [-9000, -9000, 9000, -9000, 9000, 9000, -9000, 9000, -9000, -9000]
    assert read(path(1, frame, 0), etch=None).body.area == pytest.approx(8)


@pytest.mark.parametrize(
    ("line", "place"),
    [
        (path(3, [1000, 1000, 3000, 1000]), r"\(1, 1\) to \(3, 1\)"),
        (path(3, [1000, 1000, 1000, 1000]), r"\(1, 1\) to \(1, 1\)"),
        (element(0x08, 3, [1000, 1000, 3000, 1000, 1000, 1000]), r"\(1, 1\) to \(3, 1\)"),
        (element(0x08, 3, [1000, 1000, 2000, 1000, 3000, 1000, 1000, 1000]), r"\(1, 1\) to \([23], 1\)"),
    ],
    ids=["path", "dot", "two corners", "flat polygon"],
)
def test_a_line_takes_no_width_from_the_path_before_and_is_named(read, line, place):
    with pytest.warns(TmfWarning, match=f"no width on layer 3/0, from {place}"):
        assert read(path(9, [9000, 0, 9900, 0], 500), line).body.area == pytest.approx(8)


@pytest.mark.parametrize(
    ("xy", "more", "area"),
    [
        ([1000, 1000, 2000, 1000], [], 0.2),
        ([1000, 1000, 2000, 1000], [record(0x21, "H", 1)], 0.2 + math.pi * 0.01),
        ([1000, 1000, 2000, 1000], [record(0x21, "H", 2)], 0.24),
        ([1000, 1000, 2000, 1000], [record(0x21, "H", 4), record(0x30, "i", 300), record(0x31, "i", -100)], 0.24),
        ([1000, 1000], [record(0x21, "H", 2)], 0.04),
        ([1000, 1000, 1001, 1000], [record(0x21, "H", 2)], 0.0402),
        ([1000, 500, 1000, 500, 2000, 500, 2000, 1500], [], 0.4),
        ([1000, 1000, 2000, 1000, 1000, 1000], [], 0.22),
        ([1000, 1000, 2000, 1000, 1500, 1000, 1500, 1500], [], 0.3),
    ],
    ids=["flush", "round", "square", "extended", "dot", "one step", "corner", "retraced", "branch"],
)
def test_the_area_of_a_path(read, xy, more, area):
    assert 8 - read(path(3, xy, 200, *more)).body.area == pytest.approx(area, abs=5e-4)


@pytest.mark.parametrize(("width", "half"), [(100, 0.2), (-100, 0.05)])
def test_a_negative_width_is_not_magnified(read, width, half):
    device = read(reference(b"slit", [1000, 1000], size=4), slit=path(3, [0, 0, 500, 0], width))
    assert holes(device) == [(1, 1 - half, 3, 1 + half)]


@pytest.mark.parametrize(
    ("flags", "hole"),
    [(0, (1.8, 1, 2, 1.4)), (4, (1.9, 1, 2, 1.2)), (2, (2, 1, 2.4, 1.2)), (6, (2, 1, 2.2, 1.1))],
)
def test_absolute_size_and_angle(read, flags, hole):
    cells = {"mid": reference(b"slit", [0, 0], flags), "slit": rectangle(3, shapely.box(0, 0, 0.2, 0.1))}
    assert holes(read(reference(b"mid", [2000, 1000], size=2, angle=90), **cells)) == [hole]


def test_a_skewed_array_whose_far_points_lie_on_the_axes(read):
    array = reference(b"dot", [1000, 1000, 3000, 0, 0, 2000], lattice=(2, 2))
    corners = [hole[:2] for hole in holes(read(array, dot=rectangle(3, shapely.box(0, 0, 0.1, 0.1))))]
    assert corners == [(0.5, 1.5), (1, 1), (1.5, 1), (2, 0.5)]


DISC = 32 * math.sin(math.tau / 64)  # the area of a polygon of 64 sides, over its radius squared


@pytest.mark.parametrize(
    ("numbers", "more", "area", "bounds"),
    [
        ([300, 300, 0, 0, 64, 2], [], DISC * 0.09, (1.7, 0.7, 2.3, 1.3)),
        ([600, 300, 0, 0, 64, 3], [real(0x1C, 90)], DISC * 0.18, (1.7, 0.4, 2.3, 1.6)),
        ([300, 300, 0, 1570796, 17, 6], [], DISC * 0.09 / 4, (2, 1, 2.3, 1.3)),
        ([300, 300, 0, 1570796, 17, 4], [record(0x0F, "i", 200)], DISC * 0.12 / 4, (2, 1, 2.4, 1.4)),
        ([300, 300, 0, 0, 64, 0], [record(0x0F, "i", 200)], DISC * 0.16, (1.6, 0.6, 2.4, 1.4)),
    ],
    ids=["disc", "ellipse", "sector", "arc", "ring round an island"],
)
def test_raith_curves(read, numbers, more, area, bounds):
    device = read(element(0x56, 3, [2000, 1000, *numbers], *more))
    assert 8 - device.body.area == pytest.approx(area, abs=1e-5) and holes(device) == [bounds]


@pytest.mark.parametrize(
    ("kind", "xy", "name"),
    [
        (0x58, [0, 0, 0, 0, 0, 2000, 1000, 300], "fixed-beam"),
        (0x5A, [2000, 1000], "moving"),
        (0x70, [2000, 1000], "70"),
    ],
)
def test_what_is_not_understood_is_named_if_its_layer_is_used(read, kind, xy, name):
    with pytest.warns(TmfWarning, match=rf"layer 3/0.*{name}.* at \(2, 1\) in cell top is left out"):
        read(element(kind, 3, xy))
    assert read(element(kind, 3, xy), etch=None).body.area == pytest.approx(8)


def test_nodes_and_properties_lose_nothing_and_long_outlines_go_on(read):
    tagged = record(0x26, "H", 1), record(0x2B, "H", 1), record(0x2C, "2s", b"Au")
    split = element(0x08, 3, [2000, 1500, 1000, 1000], *tagged, record(0x10, "i", 1000, 1000, 2000, 1000))
    assert read(element(0x15, 3, [2000, 1000]), split).body.area == pytest.approx(7.75)


def test_an_element_that_does_not_end_is_refused(read):
    with pytest.raises(TmfError, match="does not end"):
        read(rectangle(3, BODY)[:-4], rectangle(3, BODY))


def test_oasis_repeats_labels_and_paths_and_may_have_any_name(tmp_path):
    cell, dot = bar(), gdstk.Label("S", (-10.5, 1), layer=3)
    dot.repetition = gdstk.Repetition(2, 1, spacing=(10, 0))
    probes = gdstk.FlexPath([(1, -1), (1, -0.1)], 0.2, ends="extended", simple_path=True, **METAL)
    probes.repetition = gdstk.Repetition(x_offsets=[2])
    outline = gdstk.FlexPath([(1.9, 0), (2.1, 0), (2.1, -1), (1.9, -1), (1.9, 0)], 0, simple_path=True, **METAL)
    (folder := tmp_path / "Größe").mkdir()
    file = write(tmp_path / "bar.oas", cell.add(dot, probes, outline)).rename(folder / "маска.oas")
    assert list(read_layout(file, **LAYERS).leads) == ["S", "2", "3", "4", "5", "6", "7"]


def test_the_survey_lists_the_device_of_an_etch_first(tmp_path):
    quarter = gdstk.Cell("quarter").add(
        gdstk.rectangle((0.5, 0.5), (3, 3), layer=3), gdstk.rectangle((2, -0.6), (4, 0.6), layer=2)
    )
    cross = gdstk.Cell("cross").add(*(gdstk.Reference(quarter, rotation=n * math.pi / 2) for n in range(4)))
    first = str(survey(write(tmp_path / "Größe.gds", cross, quarter))).split("Possible devices ")[1]
    assert first.strip() == "with etch='3/0', contacts='2/0':\n  at=(0, 0): 4 × 4 µm, 4 contacts"
