import importlib.util
import math

import gdstk
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely

from tests.io.samples import BODY, LAYERS, LEADS, MESA, METAL, bar, corners, dxf_bar, write
from tmf.base.errors import TmfError, TmfWarning
from tmf.device.description import Device
from tmf.device.mouths import mouths
from tmf.io.device_files import read_device
from tmf.io.masks import gds, reading
from tmf.io.masks.cell_tree import Cell, Drawing, Group
from tmf.io.masks.layer_roles import View
from tmf.io.masks.reading import read_layout, survey
from tmf.plot.masks import mask

WIDTHS = [2, 0.4, 0.4, 2]


def assert_same(shape, expected, tolerance=1e-9):
    assert (shape ^ expected).area <= tolerance


def assert_bar(device, body=BODY):
    assert_same(device.body, body)
    assert list(device.leads) == ["1", "2", "3", "4"]
    assert [mouth.span for mouth in mouths(device)] == pytest.approx(WIDTHS)


def device_of(layers, etch=None, at=None, window=None):
    """The device that shapely shapes on layers 1 (mesa), 2 (metal) and 3 (etch) make, on a grid of 1 nm."""
    shapes = {f"{n}/0": shapely.transform(np.array(own), lambda p: p.round(3)) for n, own in layers.items()}
    drawing = Drawing("GDSII", {"top": Cell({n: Group(own, 1) for n, own in shapes.items()})}, 1.0, 1e-3)
    view = View.of(drawing, None, 1 if 1 in layers else None, 2, etch, window)
    site = view.pick(at)
    return Device(site.mesa, view.leads(site, None), density=1e12)


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    """Two bars, one of them labelled, in a frame and under the extra top cell that KLayout writes."""
    plain, named = bar("plain"), bar("named")
    named.add(
        *(gdstk.Label(text, at, layer=3) for text, at in [("S", (-0.5, 1)), ("Au", (1.5, 2.5)), ("Au", (2.5, 2.5))])
    )
    top = gdstk.Cell("top").add(
        gdstk.Reference(plain), gdstk.Reference(named, (20, 0)), gdstk.rectangle((-9, -9), (30, 9))
    )
    context = gdstk.Cell("$$$CONTEXT_INFO$$$").add(gdstk.Reference(plain), gdstk.Reference(named))
    path = write(tmp_path_factory.mktemp("chip") / "chip.gds", context, top, plain, named)
    return path, reading.load(path, None)


@pytest.fixture
def loaded(chip, monkeypatch):
    """The chip's path, with gdstk's process run only once for all tests."""
    monkeypatch.setattr(gds, "read", lambda *_: chip[1])
    return chip[0]


@pytest.mark.parametrize("suffix", [".gds", ".oas"])
def test_references_arrays_and_paths_that_abut(tmp_path, suffix):
    tile = gdstk.Cell("tile").add(gdstk.rectangle((0, 0), (0.25, 0.125), **MESA))
    row = gdstk.rectangle((0, 1), (1, 1.5), **MESA)
    row.repetition = gdstk.Repetition(x_offsets=[1, 2, 3])
    probe = gdstk.Cell("probe").add(gdstk.rectangle((0, 0.3), (1, 0.7), **METAL))
    inner = gdstk.Cell("inner").add(
        gdstk.Reference(tile, magnification=2, columns=8, rows=4, spacing=(0.5, 0.25)),
        row,
        gdstk.FlexPath([(0, 1.75), (4, 1.75)], 0.5, simple_path=True, **MESA),
        gdstk.Reference(probe, (1, 2), math.pi / 2, x_reflection=True),
        gdstk.Reference(probe, (3, 2), math.pi / 2),
        *(gdstk.Polygon(corners(LEADS[index]), **METAL) for index in (0, 3)),
    )
    top = gdstk.Cell("top").add(gdstk.Reference(inner, (10, -5)))
    device = read_layout(write(tmp_path / f"bar{suffix}", top, inner, tile, probe), **LAYERS)
    assert_bar(device, shapely.box(10, -5, 14, -3))
    assert len(device.body.exterior.coords) == 9
    assert [device.leads[name].centroid.x for name in "23"] == pytest.approx([11.5, 12.5])


def test_the_unit_of_the_file(tmp_path):
    cell = bar()
    path = write(tmp_path / "nm.gds", cell.copy("nm", magnification=1000), unit=1e-9)
    assert_bar(read_layout(path, **LAYERS))


def test_picking_a_device(loaded):
    assert_bar(read_layout(loaded, at=(2, 1), **LAYERS))
    assert_bar(read_layout(loaded, cell="plain", mesa=2, contacts=["3/2"], density=1e12))
    assert_bar(read_layout(loaded, window=(-2, -2, 8, 8), **LAYERS))
    with pytest.raises(TmfError, match=r"several devices.*\n  at=\(2, 1\).*\n  at=\(22, 1\): 4 × 2 µm, 4 contacts"):
        read_layout(loaded, **LAYERS)


def test_names_from_labels_and_from_points(loaded):
    assert list(read_layout(loaded, at=(22, 1), **LAYERS).leads) == ["S", "2", "3", "4"]
    device = read_layout(loaded, at=(2, 1), names={"D": (4.5, 1), 2: (-0.5, 1)}, current=("D", 2), **LAYERS)
    assert {name: round(lead.centroid.x, 1) for name, lead in device.leads.items()} == {
        "D": 4.3,
        "2": -0.3,
        "3": 1.5,
        "4": 2.5,
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mesa": (2, 0)}, "layer '2/0', but the layers are 0/0, 2/1, 3/0, 3/2"),
        ({"mesa": [2, 1]}, "one layer or two"),
        ({"mesa": None}, "(?s)Give the layers.*Possible devices"),
        ({"contacts": 2}, "2/1 is in two"),
        ({"contacts": 0}, "no piece of graphene"),
        ({"cell": "plian"}, "Did you mean 'plain'"),
        ({"at": (10, 1)}, "no device at"),
        ({"at": (1, 2, 3)}, "must be a point"),
        ({"names": {"S": (9, 9)}}, "on no contact"),
        ({"names": {"S": (-0.5, 1), "D": (-0.4, 1)}}, "repeats"),
        ({"window": (1, 2)}, "window must be"),
    ],
    ids=str,
)
def test_wrong_options_are_named(loaded, options, message):
    with pytest.raises(TmfError, match=message):
        read_layout(loaded, **{**LAYERS, "at": (2, 1), **options})


def test_survey(loaded):
    found = survey(loaded)
    assert (found.cells, found.layers) == (("top", "plain", "named"), ("0/0", "2/1", "3/0", "3/2"))
    devices = "evices with mesa='2/1', contacts='3/2':\n  at=(2, 1): 4 × 2 µm, 4 contacts\n  at=(22, 1)"
    assert devices in str(found) and "mesa='0/0'" not in str(found)
    assert devices in str(survey(loaded, mesa=2, contacts=(3, 2)))


def test_plot(loaded):
    whole, close = mask(loaded), mask(loaded, mesa=2, contacts=(3, 2), at=(22, 1))
    plt.close("all")
    assert [text.get_text() for text in whole.axes[0].get_legend().get_texts()] == ["0/0", "2/1", "3/0", "3/2"]
    assert [text.get_text() for text in close.axes[0].texts] == ["S", "2", "3", "4"]
    assert close.axes[0].get_xlim() == pytest.approx((19, 25), abs=0.3)


def test_a_device_file_points_to_a_mask(loaded):
    (file := loaded.parent / "files" / "bar.toml").parent.mkdir()
    file.write_text("mask = '..\\chip.gds'\nMesa = [2, 1]\ncontacts = '3/2'\nat = [2, 1]\ndensity = 1e12")
    assert_bar(read_device(file))


def test_several_top_cells_and_a_missing_one(tmp_path):
    path = write(tmp_path / "two.gds", bar("a").add(gdstk.Reference("logo")), bar("b"))
    with pytest.raises(TmfError, match="several top cells: a, b"):
        read_layout(path, **LAYERS)
    with pytest.warns(TmfWarning, match="'logo' is placed but not defined"):
        assert_bar(read_layout(path, cell="a", **LAYERS))


def test_without_the_extra(chip, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(TmfError, match=r"needs gdstk.*pip install 'tmf\[layout\]'"):
        survey(chip[0])


@pytest.mark.parametrize("overlap", [0, 0.3])
@pytest.mark.parametrize("angle", np.random.default_rng(0).uniform(0, 360, 12).round(1))
def test_rounding_at_an_angle_leaves_straight_unbroken_mouths(angle, overlap):
    """The mesa is in staggered bricks. With `overlap`, its probes run on under metal of the very same width."""
    bricks = [shapely.box(*b) for b in [(0, 0, 1.1, 0.9), (1.1, 0, 4, 0.9), (0, 0.9, 2.5, 2), (2.5, 0.9, 4, 2)]]
    arms = [shapely.box(x, 2, x + 0.4, 2.2 + overlap) for x in (1.3, 2.3)]
    probes = [shapely.box(x, 2.2, x + 0.4, 3) for x in (1.3, 2.3)]
    ends = [shapely.box(-1, 0, 0, 0.7), shapely.box(-1, 0.7, 0, 2), shapely.box(4, -0.5, 5, 2.5)]

    def turned(shapes):
        return [shapely.affinity.rotate(shape, angle, (0.123, 7.7)) for shape in shapes]

    device = device_of({1: turned(bricks + arms), 2: turned(probes + ends)})
    assert device.body.area == pytest.approx(8.16, abs=0.01) and not device.body.interiors
    assert all(len(mouth.runs) == 1 and mouth.straight for mouth in mouths(device))
    assert sorted(mouth.span for mouth in mouths(device)) == pytest.approx(sorted(WIDTHS), abs=3e-3)


def test_a_real_slit_stays_open():
    device = device_of({1: [BODY - shapely.box(2, 0, 2.005, 1)], 2: LEADS})
    assert device.body.area == pytest.approx(8 - 0.005)


def test_a_serrated_contact():
    teeth = [(0.2 + 0.1 * (n % 2), n / 100 - 0.5) for n in range(301)]
    device = device_of({1: [BODY], 2: [shapely.Polygon([(-1, 2.5), (-1, -0.5), *teeth]), LEADS[3]]})
    assert device.body.area == pytest.approx(8 - 0.25 * 2)
    assert (len(mouths(device)[0].runs), mouths(device)[0].length) == (1, pytest.approx(200 * math.hypot(0.1, 0.01)))


def test_metal_across_a_strip_makes_several_devices():
    layers = {1: [shapely.box(0, 0, 9, 1)], 2: [shapely.box(x, -1, x + 1, 2) for x in (0.5, 3, 7)]}
    assert_same(device_of(layers, at=(5, 0.5)).body, shapely.box(4, 0, 7, 1), 1e-6)


def test_an_inner_contact_comes_last():
    device = device_of({1: [BODY], 2: [shapely.box(1, 0.9, 1.2, 1.1), LEADS[3], LEADS[0]]})
    assert [round(lead.centroid.x, 1) for lead in device.leads.values()] == [-0.3, 4.3, 1.1]


def test_a_mask_that_draws_only_the_etch():
    trenches = [shapely.box(0, 1, 6, 1.2), shapely.box(0, -0.2, 6, 0), shapely.box(2.9, 0.4, 3.1, 0.6)]
    metal = [shapely.box(-1, -0.1, 1, 1.1), shapely.box(5, -0.1, 7, 1.1)]
    channel = shapely.box(1, 0, 5, 1) - trenches[2]
    assert_same(device_of({2: metal, 3: trenches}, etch=3).body, channel, 1e-6)
    assert_same(device_of({2: metal, 3: trenches}, etch=3, window=(-3, -3, 9, 4), at=(2, 0.5)).body, channel, 1e-6)
    with pytest.raises(TmfError, match="give window="):
        device_of({2: metal, 3: trenches[1:]}, etch=3)
    assert_same(device_of({2: metal, 3: trenches[1:]}, etch=3, window=(0, -0.1, 6, 1)).body, channel, 1e-6)
    assert_same(device_of({1: [shapely.box(0, 0, 6, 1)], 2: metal, 3: trenches[2:]}, etch=3).body, channel)


@pytest.fixture
def read_dxf(tmp_path):
    def save_and_read(document, fmt="asc", **options):
        document.saveas(tmp_path / "bar.dxf", fmt=fmt)
        return read_layout(tmp_path / "bar.dxf", **{"mesa": "MESA", "contacts": "metal", "density": 1e12, **options})

    return save_and_read


ON_MESA = {"dxfattribs": {"layer": "Mesa"}}


@pytest.mark.parametrize(("version", "fmt"), [("R12", "asc"), ("R2000", "asc"), ("R2018", "bin")])
def test_dxf_versions(read_dxf, version, fmt):
    assert_bar(read_dxf(dxf_bar(version), fmt, unit="um"))


def test_dxf_in_utf_16(tmp_path):
    dxf_bar().saveas(path := tmp_path / "bar.dxf")
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert_bar(read_layout(path, mesa="Mesa", contacts="Metal", density=1e12))


def test_dxf_units(read_dxf):
    document = dxf_bar()
    document.units = 6
    with pytest.warns(TmfWarning, match="gives metres, and lengths are read as µm"):
        assert_bar(read_dxf(document))
    assert read_dxf(document, unit="nm", tolerance=1e-5).body.area == pytest.approx(8e-6)


def test_dxf_contacts_on_their_own_layers_with_a_repeated_first_vertex(read_dxf):
    document = dxf_bar()
    for layer, shape in enumerate([BODY, LEADS[3], LEADS[0]]):
        document.modelspace().add_lwpolyline(list(shape.exterior.coords), dxfattribs={"layer": str(layer)})
    device = read_dxf(document, mesa=0, contacts=(1, 2))
    assert device.leads["1"].bounds[0] == 4 and device.leads["2"].bounds[2] == 0


def test_dxf_lines_arcs_and_bulges(read_dxf):
    document = dxf_bar(body=False)
    space = document.modelspace()
    space.add_lwpolyline([(1, 0), (0, 0), (0, 2), (4, 2), (4, 0), (3.5, 0, 0, 0, -1), (2.5, 0)], **ON_MESA)
    space.add_line((2.5004, 0), (2, 0), **ON_MESA)
    with pytest.raises(TmfError, match="layer Mesa is not closed"):
        read_dxf(document)
    space.add_arc((1.5, 0), 0.5, 180, 360, **ON_MESA)
    assert read_dxf(document).body.area == pytest.approx(8 + math.pi / 4, abs=1e-3)


def test_dxf_blocks_arrays_and_holes(read_dxf):
    document = dxf_bar()
    document.blocks.new("dot", base_point=(5, 5)).add_circle((5.1, 5), 0.05)
    scaled = {"layer": "Mesa", "xscale": -2, "yscale": 2, "rotation": 90}
    document.modelspace().add_blockref("dot", (3, 0.7), scaled).grid((3, 2), (1, 0.8))
    with pytest.warns(TmfWarning, match="read as a hole"):
        device = read_dxf(document)
    centres = sorted(np.round(ring.centroid.coords[0], 3).tolist() for ring in device.body.interiors)
    assert centres == [[x, y] for x in (1, 2, 3) for y in (0.5, 1.3)]
    assert device.body.area == pytest.approx(8 - 6 * math.pi * 0.01, abs=2e-4)
    assert_bar(read_dxf(document, holes=False))


def test_dxf_hatches_wide_lines_and_text(read_dxf):
    document = dxf_bar(body=False)
    space = document.modelspace()
    hatch = space.add_hatch(**ON_MESA)
    for shape in shapely.box(0, 0, 4, 1), (hole := shapely.box(1, 0.2, 2, 0.4)):
        hatch.paths.add_polyline_path(corners(shape).tolist())
    space.add_lwpolyline([(0, 1.25), (4, 1.25)], dxfattribs={"layer": "Mesa", "const_width": 0.5})
    space.add_solid([(0, 1.5), (4, 1.5), (0, 2), (4, 2)], **ON_MESA)
    space.add_text("drain", dxfattribs={"layer": "Metal", "insert": (4.5, 1)})
    space.add_region(**ON_MESA).sat = ["400 0 1 0"]
    with pytest.warns(TmfWarning, match="REGION"):
        device = read_dxf(document)
    assert_same(device.body, BODY - hole)
    assert list(device.leads) == ["1", "2", "3", "drain"]
