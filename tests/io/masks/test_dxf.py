import math

import numpy as np
import pytest
import shapely
from ezdxf.xclip import XClip

from tests.io.samples import BODY, LEADS, assert_bar, assert_same, corners, dxf_bar
from tmf.base.errors import TmfError, TmfWarning
from tmf.io.masks.reading import read_layout


@pytest.fixture
def read_dxf(tmp_path):
    def save_and_read(document, fmt="asc", **options):
        document.saveas(tmp_path / "bar.dxf", fmt=fmt)
        return read_layout(tmp_path / "bar.dxf", **{"mesa": "MESA", "contacts": "metal", "density": 1e12, **options})

    return save_and_read


ON_MESA = {"dxfattribs": {"layer": "Mesa"}}
ON_ETCH = {"dxfattribs": {"layer": "Etch"}}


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


def etched(read_dxf, document):
    return BODY - read_dxf(document, etch="Etch").body


@pytest.mark.parametrize("version", ["AC1006", "AC1009", "AC1015"])
@pytest.mark.parametrize(
    "start", ["LWPOLYLINE 8 {} 90 4 70 1 43 0", "HATCH 8 {} 70 1 91 1 92 3 72 0 73 1 93 4"], ids=["polyline", "hatch"]
)
def test_entities_without_subclass_markers(tmp_path, version, start):
    entities = [
        "0 "
        + start.format("Mesa" if shape is BODY else "Metal")
        + "".join(f" 10 {x} 20 {y}" for x, y in corners(shape))
        for shape in [BODY, *LEADS]
    ]
    hidden = entities[0].replace("Mesa", "Metal 60 1")
    text = f"0 SECTION 2 HEADER 9 $ACADVER 1 {version} 0 ENDSEC 0 SECTION 2 ENTITIES {' '.join(entities)} {hidden}"
    (tmp_path / "bar.dxf").write_text(f"{text} 0 MTEXT 8 Metal 10 9 20 9 1 far 0 ENDSEC 0 EOF ".replace(" ", "\n"))
    assert_bar(read_layout(tmp_path / "bar.dxf", mesa="Mesa", contacts="Metal", unit="um", density=1e12))


def test_abutting_outlines_of_lines_leave_the_gap_between_them(read_dxf):
    document = dxf_bar(body=False)
    for bounds in (0, 0, 1, 2), (1, 0, 2, 0.5), (1, 1, 2, 2), (2, 0, 4, 2):
        ring = shapely.get_coordinates(shapely.box(*bounds))
        for index in range(4):
            document.modelspace().add_line(*ring[index : index + 2], **ON_MESA)
    assert_bar(read_dxf(document), BODY - shapely.box(1, 0.5, 2, 1))


def test_hidden_entities_and_inserts(read_dxf):
    document = dxf_bar()
    block = document.blocks.new("probe")
    block.add_lwpolyline([(1, 0), (2, 0), (2, -1)], close=True, dxfattribs={"layer": "Metal"})
    block.add_lwpolyline([(3, 0), (3.5, 0), (3, -1)], close=True, dxfattribs={"layer": "Metal", "invisible": 1})
    insert = document.modelspace().add_blockref("probe", (0, 0), {"invisible": 1, "layer": "Old"})
    assert_bar(read_dxf(document))
    insert.dxf.invisible = 0
    insert.add_attrib("NAME", "probe", (1.8, -0.2), {"layer": "Metal"})
    document.layers.add("Old").freeze()
    with pytest.warns(TmfWarning, match=r"'probe' at \(0, 0\).*frozen layer"):
        assert list(read_dxf(document).leads) == ["1", "2", "3", "4", "probe"]


@pytest.mark.parametrize("add", ["add_polyline2d", "add_polyline3d"])
def test_the_frame_of_a_spline_fit_polyline(read_dxf, add):
    document = dxf_bar()
    polyline = getattr(document.modelspace(), add)([(0.2, 0.2), (3.8, 0.2), (2, 1.9)], close=True, **ON_ETCH)
    for vertex in polyline.vertices:
        vertex.dxf.flags |= 16
    polyline.append_vertices(corners(hole := shapely.box(1, 0.5, 2, 1)).tolist(), {"flags": 8})
    assert_same(etched(read_dxf, document), hole)


SQUARE = [(2.5, 1), (2.5, 1.5), (2, 1.5), (1.5, 1.5), (1.5, 1), (1.5, 0.5), (2, 0.5), (2.5, 0.5), (2.5, 1)]
DOUBLED = [0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4]
CORNERS = SQUARE[1::2]
CIRCLE = [(2 + math.cos(n * math.pi / 8) / 2, 1 + math.sin(n * math.pi / 8) / 2) for n in range(16)]


@pytest.mark.parametrize(
    ("points", "degree", "knots", "weights", "area"),
    [
        (SQUARE, 1, [0, *range(9), 8], [], 1),
        (SQUARE, 2, DOUBLED, [], 5 / 6),
        (SQUARE, 2, DOUBLED, [1, 0.5**0.5] * 4 + [1], math.pi / 4),
        ([*SQUARE[1:], SQUARE[1]], 2, DOUBLED, [], 1),
        (CORNERS + CORNERS[:3], 3, range(11), [], 61 / 90),
    ],
    ids=["straight", "parabolas", "circle", "corners", "unclamped"],
)
@pytest.mark.parametrize("in_hatch", [False, True])
def test_splines(read_dxf, points, degree, knots, weights, area, in_hatch):
    document = dxf_bar()
    if in_hatch:
        spline = document.modelspace().add_hatch(**ON_ETCH).paths.add_edge_path().add_spline(None, SQUARE)
        spline.degree, spline.knot_values = degree, list(knots)
        spline.control_points = [type(spline.control_points[0])(point) for point in points]
    else:
        spline = document.modelspace().add_spline(degree=degree, **ON_ETCH)
        spline.control_points, spline.knots = points, knots
    spline.weights = weights
    assert etched(read_dxf, document).area == pytest.approx(area, rel=1e-3 if area < 1 else 1e-9)


def test_a_periodic_spline_that_lists_one_period(read_dxf):
    document = dxf_bar()
    spline = document.modelspace().add_spline(**ON_ETCH)
    spline.control_points, spline.knots = CORNERS, range(5)
    assert etched(read_dxf, document).area == pytest.approx(61 / 90, rel=1e-3)


def test_a_closed_spline_through_points(read_dxf):
    document = dxf_bar()
    document.modelspace().add_spline(CIRCLE, **ON_ETCH).closed = True
    assert etched(read_dxf, document).area == pytest.approx(math.pi / 4, rel=1e-3)


def test_a_hatch_of_a_spline_an_arc_and_lines_in_either_direction(read_dxf):
    document = dxf_bar()
    edges = document.modelspace().add_hatch(**ON_ETCH).paths.add_edge_path()
    edges.add_arc((1.5, 1), 0.5, 90, 270, ccw=False)
    edges.add_line((1.5, 1.5), (2, 1.5))
    edges.add_spline(control_points=[(2, 0.5), (3, 1), (2, 1.5)], knot_values=[0, 0, 0, 1, 1, 1], degree=2)
    edges.add_line((2, 0.5), (1.5, 0.5))
    assert etched(read_dxf, document).area == pytest.approx(math.pi / 8 + 0.5 + 1 / 3, rel=1e-3)


@pytest.mark.parametrize(("style", "area"), [(0, 3.04), (1, 3), (2, 4)])
def test_hatch_styles(read_dxf, style, area):
    document = dxf_bar(body=False)
    space = document.modelspace()
    hatch = space.add_hatch(**ON_MESA)
    hatch.dxf.hatch_style = style
    for bounds in (1.5, 0.5, 2.5, 1.5), (1, 0, 3, 2), (1.9, 0.9, 2.1, 1.1):
        hatch.paths.add_polyline_path(corners(shapely.box(*bounds)).tolist())
    space.add_solid([(0, 1), (2, 1), (0, 1.001), (2, 1.001)], **ON_MESA)  # a thread to any island
    assert read_dxf(document, window=(1, 0, 3, 3)).body.area == pytest.approx(area, abs=1e-3)


def test_the_offset_of_an_mpolygon(read_dxf):
    document = dxf_bar()
    polygon = document.modelspace().add_mpolygon(**ON_ETCH)
    polygon.paths.add_polyline_path(corners(shapely.box(0.5, 0.5, 1, 1)).tolist())
    polygon.dxf.offset_vector = (2, 0)
    assert_same(etched(read_dxf, document), shapely.box(2.5, 0.5, 3, 1))


def test_clips_also_within_a_placed_block(read_dxf):
    document = dxf_bar()
    dots, pair = document.blocks.new("dots"), document.blocks.new("pair")
    for x in 0, 1:
        dots.add_lwpolyline(corners(shapely.box(x, 0, x + 0.2, 0.2)).tolist(), close=True, **ON_ETCH)
    clip = XClip(pair.add_blockref("dots", (0.5, 0)))
    clip.set_block_clipping_path([(-1, -1), (0.5, 1)])
    document.modelspace().add_blockref("pair", (0, 1), {"xscale": 2})
    assert_same(etched(read_dxf, document), shapely.box(1, 1, 1.4, 1.2))
    clip.set_block_clipping_path([(0.1, -1), (0.5, 1)])
    with pytest.warns(TmfWarning, match="cuts an outline on layer Etch"):
        assert_same(etched(read_dxf, document), shapely.box(1.2, 1, 1.4, 1.2))
    clip.disable_clipping()
    assert etched(read_dxf, document).area == pytest.approx(0.16)


def test_what_is_not_understood_is_named_with_its_place(tmp_path):
    document = dxf_bar()
    document.modelspace().add_mline([(1, 1), (3, 1)], **ON_MESA)
    document.modelspace().add_point((3, 0.5), **ON_MESA)
    document.saveas(path := tmp_path / "bar.dxf")
    path.write_text(path.read_text().replace("\nPOINT\n", "\nNOVELTY\n"))
    with pytest.warns(TmfWarning) as caught:
        assert_bar(read_layout(path, mesa="Mesa", contacts="Metal", density=1e12))
    for warning, words in zip(caught, [("MLINE", "at (2, "), ("NOVELTY", "at (3, 0.5)")], strict=True):
        assert all(word in str(warning.message) for word in (*words, "layer Mesa"))


def test_a_stretch_of_no_width_in_a_wide_polyline_is_not_lost(read_dxf):
    document = dxf_bar()
    document.modelspace().add_lwpolyline([(1, 1, 0.1, 0.1), (2, 1, 0, 0), (3, 1, 0, 0)], **ON_ETCH)
    with pytest.raises(TmfError, match="layer Etch is not closed"):
        etched(read_dxf, document)
