import numpy as np
import pytest
import shapely
from shapely import Point, box

import tmf
from tmf import maps
from tmf.classical import paths
from tmf.physics import graphene

BAR = tmf.presets.focusing_bar()
SLANTED = tmf.Device(
    shapely.Polygon([(0, 0), (3, 0.4), (3.5, 2), (0, 2.5)]) - Point(1, 1).buffer(0.3),
    {"a": box(-1, 0.5, 0, 2), "b": Point(3.3, 1.2).buffer(0.4), "c": box(1.5, 2, 2, 3)},
    density=-6e11,
    specularity=0.6,
    mean_free_path=4,
)


@pytest.mark.parametrize(("device", "B", "lead"), [(BAR, 0.135, "2"), (BAR, 0, "1"), (SLANTED, 0.08, "b")])
def test_the_flux_through_each_mouth_is_the_transmission(device, B, lead):
    current = tmf.classical.current_map(device, B, lead, rays=8000, pixels=120)
    result = tmf.classical.transmission(device, B, rays=8000)
    T = result.transmission.sel(injector=lead).values[0]
    np.testing.assert_allclose(current.transmission, T)
    injected = result.channels.where(result.lead == lead, 0).values
    np.testing.assert_allclose(maps.mouth_flux(current), T - injected, atol=2e-3 * injected.sum())


def test_a_clean_wire_carries_a_uniform_current():
    wire = tmf.Device(box(0, 0, 2, 0.5), {1: box(-1, 0, 0, 0.5), 2: box(2, 0, 3, 0.5)}, density=1e12)
    current = tmf.classical.current_map(wire, 0, 1, rays=20_000, pixels=40, channels="continuous")
    inside = current.sel(x=slice(0.1, 1.9), y=slice(0.05, 0.45))
    np.testing.assert_allclose(inside.current_x, 2 * graphene.wave_number(wire.fermi_energy) / np.pi, rtol=0.03)
    assert abs(inside.current_y).max() < 0.03 * inside.current_x.mean()


def test_a_map_does_not_depend_on_how_many_flights_are_held(monkeypatch):
    whole = tmf.classical.current_map(SLANTED, 0.1, "a", rays=400, pixels=20)
    monkeypatch.setattr(paths, "_FLIGHTS", 50)
    np.testing.assert_allclose(
        tmf.classical.current_map(SLANTED, 0.1, "a", rays=400, pixels=20).current_x, whole.current_x
    )


def test_trajectories_run_inside_the_body_from_their_lead_to_their_collector():
    found = tmf.classical.trajectories(SLANTED, "100 mT", "a", rays=30)
    assert len(found) == 30
    for points, collector in found:
        assert SLANTED.leads["a"].distance(Point(points[0])) < 1e-9
        assert SLANTED.leads[collector].distance(Point(points[-1])) < 1e-9
        assert shapely.dwithin(SLANTED.body, shapely.points(points), 1e-9).all()


def test_a_trajectory_turns_anticlockwise_at_the_cyclotron_radius():
    ((points, _),) = tmf.classical.trajectories(BAR, 0.2, 2, rays=1)
    a, b, c = points[:3] @ (1, 1j)
    assert 2 * np.sin(np.angle((c - b) / (b - a))) / abs(c - a) == pytest.approx(0.2 / 0.0738, rel=1e-3)


@pytest.mark.parametrize("function", [tmf.classical.current_map, tmf.classical.trajectories])
@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((BAR, 0.1, 7), {}, "no lead '7'"),
        ((BAR, [0.1, 0.2], 2), {}, "single number"),
        ((BAR, np.nan, 2), {}, "finite"),
        (("bar.toml", 0.1, 2), {}, "Device"),
        ((BAR, 0.1, 2), {"rays": 10**9}, "Too many"),
    ],
)
def test_bad_input_is_refused(function, arguments, options, message):
    with pytest.raises(tmf.TmfError, match=message):
        function(*arguments, **options)
