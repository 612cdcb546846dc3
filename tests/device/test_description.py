import dataclasses
import pickle

import numpy as np
import pytest
import shapely
from shapely import affinity, box

import tmf
from tmf.base import limits
from tmf.device import description, mouths
from tmf.physics import graphene

BODY = box(0, 0, 4, 2)
LEADS = {"1": box(-1, 0, 0, 2), "2": box(1.315, 2, 1.685, 3), "3": box(2.315, 2, 2.685, 3), "4": box(4, 0, 5, 2)}


def device(body=BODY, leads=LEADS, change=lambda shape: shape, **options):
    leads = {name: change(shape) for name, shape in leads.items()}
    return tmf.Device(change(body), leads, **{"density": 1e12, **options})


def scaled(factor):
    return lambda shape: affinity.scale(shape, factor, factor, origin=(0, 0))


@pytest.mark.parametrize(("names", "voltage"), [("dcba", ("b", "a")), ("dcb", ("b", "d")), ("dc", ("c", "d"))])
def test_the_default_pairs_follow_the_order_of_the_leads(names, voltage):
    made = device(leads=dict(zip(names, LEADS.values(), strict=False)))
    assert (made.current, made.voltage) == (("c", "d"), voltage)


def test_a_device_cannot_be_changed_but_can_be_replaced():
    original = device(specularity=0.5)
    with pytest.raises(dataclasses.FrozenInstanceError):
        original.density = 1
    with pytest.raises(TypeError):
        original.leads["5"] = BODY
    changed = original.replace(fermi_energy="-66.86 meV", current=(1, 4))
    assert changed.density == pytest.approx(-4e11, rel=2e-4) and original.density == 1e12
    assert (changed.specularity, changed.current) == (0.5, ("1", "4"))


def test_the_body_is_what_the_leads_leave_and_comes_back_when_a_lead_goes():
    poking = device(leads={**LEADS, "2": box(1, 1.5, 1.5, 3)})
    assert poking.body.area == pytest.approx(8 - 0.25)
    assert poking.replace(leads=LEADS).body.area == pytest.approx(8)


def test_json_and_pickle_give_an_equal_device():
    holed = device(BODY - box(1, 0.5, 2, 1), crystal_angle="30 deg", mean_free_path="500 nm", voltage=(4, 1))
    for copy in description.from_json(description.to_json(holed)), pickle.loads(pickle.dumps(holed)):
        assert copy == holed and hash(copy) == hash(holed) and copy != device()
        assert (copy.body.area, copy.mean_free_path, copy.voltage) == (7.5, pytest.approx(0.5), ("4", "1"))
    with pytest.raises(tmf.TmfError, match="damaged"):
        description.from_json(description.to_json(holed)[:-9])


def test_a_unit_applies_to_every_polygon():
    made = device(change=scaled(1000), unit="nm")
    np.testing.assert_allclose([made.body.bounds, made.leads["2"].bounds], [BODY.bounds, LEADS["2"].bounds])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"change": scaled(1e-6)}, "metres"),
        ({"change": scaled(1e3)}, "unit='nm'"),
        ({"density": 1e16}, "m⁻², write 1e\\+12"),
        ({"density": 0.4}, "units of 1e12 cm⁻², write 4e\\+11"),
        ({"density": None, "fermi_energy": 0.067}, "in eV, write 67"),
    ],
)
def test_a_slip_of_units_names_the_likely_unit(options, message):
    with pytest.raises(tmf.TmfError, match=message):
        device(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"body": [(0, 0), (4, 2), (4, 0), (0, 2)]}, r"The body .* at \(2, 1\) µm"),
        ({"leads": {**LEADS, "3": box(2, 2.1, 2.5, 3)}}, r"Lead '3' misses the body by 0.1 µm, near \(2"),
        ({"leads": {**LEADS, "3": box(1.585, 2, 2, 3)}}, r"Leads '2' and '3' overlap at \(1.635, 2.5\)"),
        ({"leads": {**LEADS, "4": box(4, 2, 5, 3)}}, r"Lead '4' shares no edge with the body, near \(4, 2\)"),
        ({"leads": {**LEADS, "3": box(2.3, -1, 2.6, 3)}}, "separate pieces"),
        ({"leads": {**LEADS, 1: box(1, -1, 2, 0)}}, "Two leads are named '1'"),
        ({"leads": {"1": LEADS["1"]}}, "two or more"),
        ({"body": [(0, 0), (4, np.nan), (4, 2)]}, "not finite"),
        ({"body": shapely.LineString([(0, 0), (1, 1)])}, "LineString"),
        ({"current": (1, 7)}, "current names lead '7'"),
        ({"voltage": (3, 3)}, "twice"),
        ({"fermi_energy": 50}, "exactly one"),
        ({"specularity": 2}, "specularity"),
    ],
)
def test_a_wrong_device_is_refused_with_the_part_and_the_place(options, message):
    with pytest.raises(tmf.TmfError, match=message):
        device(**options)


def test_the_limits_on_leads_and_vertices():
    with pytest.raises(tmf.TooLargeError, match="leads"):
        device(leads={k: box(k / 20, 2, k / 20 + 0.01, 3) for k in range(limits.LEADS + 1)})
    with pytest.raises(tmf.TooLargeError, match="vertices"):
        device(shapely.segmentize(BODY, 11 / limits.VERTICES))


def test_the_papers_bar_has_the_papers_channels():
    bar = device(density=4e11)
    found = [(mouth.edge, mouth.direction, mouth.length) for mouth in mouths.mouths(bar)]
    probe = ("armchair", 3, pytest.approx(0.37))
    assert found == [("zigzag", 6, 2), probe, probe, ("zigzag", 0, 2)]
    assert mouths.channels(bar, [66.86, -66.86]).tolist() == [[141, 27, 27, 141]] * 2
    assert [mouth.edge for mouth in mouths.mouths(bar.replace(crystal_angle=90))][:2] == ["armchair", "zigzag"]


@pytest.mark.parametrize("angle", [17, 30, 90, 211.3])
def test_moving_and_turning_a_device_with_its_crystal_keeps_its_mouths(angle):
    def change(shape):
        return affinity.translate(affinity.rotate(shape, angle, origin=(0, 0)), 5000.1, -321.7)

    for before, after in zip(*map(mouths.mouths, (device(), device(change=change, crystal_angle=angle))), strict=True):
        assert (after.direction, after.rows, after.straight) == (before.direction, before.rows, True)
        assert after.misalignment == pytest.approx(0, abs=1e-3)


def test_a_contact_at_17_degrees_is_13_from_the_nearest_direction():
    mouth = mouths.mouths(device(change=lambda shape: affinity.rotate(shape, 17, origin=(0, 0))))[3]
    assert (mouth.direction, mouth.misalignment) == (1, pytest.approx(-13))


def test_a_bent_mouth_has_the_channels_of_its_whole_length():
    made = device(BODY - box(3, 0.5, 3.5, 1), {**LEADS, "2": box(1, 1.5, 1.5, 3), "5": box(3, 0.5, 3.5, 1)})
    k_F = np.sqrt(np.pi * 1e4)
    np.testing.assert_allclose(mouths.channels(made, made.fermi_energy)[[1, 4]], 2 * k_F * np.array([1.5, 2]) / np.pi)
    assert mouths.channels(made, made.fermi_energy, continuous=True)[0] == pytest.approx(4 * k_F / np.pi)


def test_a_probe_that_is_too_narrow_has_no_channel():
    made = device(leads={**LEADS, "3": box(2, 2, 2 + 5 * graphene.A, 3)})  # 9 dimer lines, with a gap of 1 eV
    assert mouths.channels(made, made.fermi_energy)[2] == 0


@pytest.mark.parametrize("angle", [0, 17.3])
def test_with_edge_contacts_the_graphene_goes_on_under_the_metal(angle):
    turned = lambda shape: shapely.affinity.rotate(shape, angle, (0.3, 0.1))  # noqa: E731
    body = shapely.box(0, 0, 4, 2) - shapely.box(3, 0.8, 3.2, 1.2)
    boxes = {
        "end": (-1, -1, 0.25, 3),
        "across": (1, -1, 1.5, 3),
        "abutting": (2, 2, 2.3, 3),
        "plug": (2.9, 0.7, 3.3, 1),
    }
    leads = {name: turned(shapely.box(*corners)) for name, corners in boxes.items()}
    device = tmf.Device(turned(body), leads, density=1e12, overlap="edge")
    assert device.body.area == pytest.approx(body.area)
    assert [mouth.length for mouth in mouths.mouths(device)] == pytest.approx([2.5, 1, 0.3, 0.6])
    with pytest.raises(tmf.TmfError, match=r"separate pieces.*overlap='edge'"):
        device.replace(overlap="replace")
    with pytest.raises(tmf.TmfError, match="'dot' lies wholly on top"):
        device.replace(leads={**leads, "dot": turned(shapely.box(2, 1, 2.1, 1.1))})
