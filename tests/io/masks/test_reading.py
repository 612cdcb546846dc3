import importlib.util
import math

import gdstk
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely

from tests.io.samples import BODY, LAYERS, LEADS, MESA, METAL, WIDTHS, assert_bar, assert_same, bar, corners, write
from tmf.base.errors import TmfError, TmfWarning
from tmf.device.description import Device
from tmf.device.gates import Gate
from tmf.device.mouths import mouths
from tmf.io.device_files import read_device
from tmf.io.masks.cell_tree import Cell, Group, Mask
from tmf.io.masks.layer_roles import LayerRoles
from tmf.io.masks.reading import read_layout, survey
from tmf.plot.masks import mask


def device_of(layers, etch=None, at=None, window=None, overlap="replace"):
    """The device that shapely shapes on layers 1 (mesa), 2 (metal) and 3 (etch) make, on a grid of 1 nm."""
    shapes = {f"{n}/0": shapely.transform(np.array(own), lambda p: p.round(3)) for n, own in layers.items()}
    drawn = Mask("GDSII", {"top": Cell({n: Group(list(own)) for n, own in shapes.items()})}, 1.0, 1e-3)
    roles = LayerRoles.of(drawn, None, 1 if 1 in layers else None, 2, etch, window=window, overlap=overlap)
    found = roles.pick(at)
    return Device(found.mesa, roles.leads(found, None), density=1e12, overlap=overlap)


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
    return write(tmp_path_factory.mktemp("chip") / "chip.gds", context, top, plain, named)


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


def test_picking_a_device(chip):
    assert_bar(read_layout(chip, at=(2, 1), **LAYERS))
    assert_bar(read_layout(chip, cell="plain", mesa=2, contacts=["3/2"], density=1e12))
    assert_bar(read_layout(chip, window=(-2, -2, 8, 8), **LAYERS))
    with pytest.raises(TmfError, match=r"several devices.*\n  at=\(2, 1\).*\n  at=\(22, 1\): 4 × 2 µm, 4 contacts"):
        read_layout(chip, **LAYERS)


def test_names_from_labels_and_from_points(chip):
    assert list(read_layout(chip, at=(22, 1), **LAYERS).leads) == ["S", "2", "3", "4"]
    device = read_layout(chip, at=(2, 1), names={"D": (4.5, 1), 2: (-0.5, 1)}, current=("D", 2), **LAYERS)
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
def test_wrong_options_are_named(chip, options, message):
    with pytest.raises(TmfError, match=message):
        read_layout(chip, **{**LAYERS, "at": (2, 1), **options})


def test_survey(chip):
    found = survey(chip)
    assert (found.cells, found.layers) == (("top", "plain", "named"), ("0/0", "2/1", "3/0", "3/2"))
    devices = "evices with mesa='2/1', contacts='3/2':\n  at=(2, 1): 4 × 2 µm, 4 contacts\n  at=(22, 1)"
    assert devices in str(found) and "mesa='0/0'" not in str(found)
    assert devices in str(survey(chip, mesa=2, contacts=(3, 2)))


def test_plot(chip):
    whole, close = mask(chip), mask(chip, mesa=2, contacts=(3, 2), at=(22, 1))
    plt.close("all")
    assert [text.get_text() for text in whole.axes[0].get_legend().get_texts()] == ["0/0", "2/1", "3/0", "3/2"]
    assert [text.get_text() for text in close.axes[0].texts] == ["S", "2", "3", "4"]
    assert close.axes[0].get_xlim() == pytest.approx((19, 25), abs=0.3)


def test_a_device_file_points_to_a_mask(chip):
    (file := chip.parent / "files" / "bar.toml").parent.mkdir()
    file.write_text("mask = '..\\chip.gds'\nMesa = [2, 1]\ncontacts = '3/2'\nat = [2, 1]\ndensity = 1e12")
    assert_bar(read_device(file))


def test_several_top_cells_and_a_missing_one(tmp_path):
    path = write(tmp_path / "two.gds", bar("a").add(gdstk.Reference("logo")), bar("b"))
    with pytest.raises(TmfError, match="several top cells: a, b"):
        read_layout(path, **LAYERS)
    with pytest.warns(TmfWarning, match=r"'logo' at \(0, 0\) in cell a is placed but not defined"):
        assert_bar(read_layout(path, cell="a", **LAYERS))


def test_without_the_extra(chip, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(TmfError, match=r"needs gdstk.*pip install gdstk ezdxf$"):
        survey(chip)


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


def test_edge_contacts_leave_a_strip_whole_and_count_along_it():
    layers = {1: [shapely.box(0, 0, 9, 1)], 2: [shapely.box(x, -1, x + 1, 2) for x in (7, 0.5, 5, 3)]}
    device = device_of(layers, overlap="edge")
    assert_same(device.body, layers[1][0])
    assert [lead.bounds[0] for lead in device.leads.values()] == [0.5, 3, 5, 7]
    assert [(len(mouth.runs), mouth.length) for mouth in mouths(device)] == [(2, pytest.approx(2))] * 4


@pytest.mark.parametrize("reach", [0, 0.3])
@pytest.mark.parametrize("angle", np.random.default_rng(1).uniform(0, 360, 8).round(1))
def test_edge_contacts_at_an_angle(angle, reach):
    metal = [shapely.box(-1, 0, reach, 2), shapely.box(1.3, 2 - reach, 1.7, 3), shapely.box(4 - reach, -1, 5, 3)]
    layers = {1: [BODY], 2: metal}
    device = device_of(
        {n: [shapely.affinity.rotate(s, angle, (0.1, 7)) for s in layers[n]] for n in layers}, overlap="edge"
    )
    assert device.body.area == pytest.approx(8, abs=0.01) and all(len(mouth.runs) == 1 for mouth in mouths(device))
    assert sorted(mouth.length for mouth in mouths(device)) == pytest.approx([0.4, *[2 + 2 * reach] * 2], abs=5e-3)


def test_metal_on_top_is_an_edge_contact_only_over_a_hole(tmp_path):
    island = gdstk.rectangle((1.8, 0.8), (2.2, 1.2), **METAL)
    path = write(tmp_path / "bar.gds", bar().add(island, gdstk.rectangle((1.9, 0.9), (2.1, 1.1), layer=5)))
    with pytest.warns(TmfWarning, match=r"metal at \(2, 1\) µm lies on top"):
        assert_bar(read_layout(path, overlap="edge", **LAYERS))
    device = read_layout(path, overlap="edge", etch=5, **LAYERS)
    assert (device.overlap, mouths(device)[4].length) == ("edge", pytest.approx(0.8))
    assert "4 contacts" in str(survey(path, mesa=2, contacts=3, overlap="edge"))
    with pytest.raises(TmfError, match="overlap must be"):
        survey(path, overlap="top")


@pytest.fixture(scope="module")
def gated(tmp_path_factory):
    """A split gate with long wires, and another device's gate on the same layer."""
    boxes = ((0.5, -50), (1, 0.8)), ((0.5, 1.2), (1, 50)), ((20, 0), (21, 2))
    cell = bar().add(*(gdstk.rectangle(*box, layer=4, datatype=7) for box in boxes))
    return write(tmp_path_factory.mktemp("gated") / "bar.gds", cell)


def test_gates_from_a_layer(gated):
    own = Gate(shapely.box(3, -1, 3.5, 3), density=1e11)
    gates = read_layout(
        gated, gates={"split": {"layer": 4, "density": -4e11, "width": 0.5}, "own": own}, **LAYERS
    ).gates
    assert (gates["split"].density, gates["split"].width, gates["own"]) == (-4e11, 0.5, own)
    assert (gates["split"].shape & BODY).area == pytest.approx(0.8)
    assert -2 < gates["split"].shape.bounds[1] < -1.4  # cut off where the blurred edge no longer reaches the body
    (file := gated.with_suffix(".toml")).write_text(
        'mask = "bar.gds"\nmesa = 2\ncontacts = [[3, 2]]\ndensity = 1e12\noverlap = "edge"\n'
        "[gates.upper]\nLayer = [4, 7]\nat = [0.7, 30]\nfermi_energy = 20\n[gates.own]\nbox = [3, 0, 4, 2]\ndensity = 0"
    )
    device = read_device(file)
    assert device.overlap == "edge" and device.gates["upper"].shape.bounds == pytest.approx((0.5, 1.2, 1, 2.6))
    axes = mask(gated, mesa=2, contacts=3, gates={"split": 4}).axes[0]
    plt.close("all")
    assert axes.texts[-1].get_text() == "split" and axes.get_legend().get_texts()[-1].get_text() == "4/7 (gate)"


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        ({"layer": 9, "density": 0}, "names the layer '9'"),
        ({"layer": 4}, "exactly one of density"),
        ({"density": 0}, "needs a layer"),
        ({"layer": 4, "densty": 0}, "Did you mean 'density'"),
        ({"layer": 4, "density": 0, "at": (9, 9)}, "has no metal"),
        ({"layer": 4, "density": 0, "at": (20.5, 1)}, "over the device"),
    ],
    ids=str,
)
def test_a_wrong_gate_is_named(gated, gate, message):
    with pytest.raises(TmfError, match=f"Gate 'top'.*{message}"):
        read_layout(gated, gates={"top": gate}, **LAYERS)
