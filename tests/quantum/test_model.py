import re
import subprocess
import sys

import numpy as np
import pytest
from shapely import box

import tmf
from tests.shapes import small_bar
from tmf import maps
from tmf.device.mouths import mouths
from tmf.physics import graphene
from tmf.quantum import Roughness, worker_job


def test_the_papers_bar_runs_on_every_atom():
    result = tmf.quantum.transmission(tmf.presets.focusing_bar(), [0.14], workers=1)
    T = result.transmission[0]
    assert result.attrs["scale"] == 1
    assert result.attrs["atoms"] > 3e8
    assert result.attrs["estimated_error"] < 1e-6
    assert result.channels.values.tolist() == [141, 27, 27, 141]
    assert T.values[2, 0] == pytest.approx(T.values[3, 1], abs=2e-6)
    # With 27 channels the first focusing peak is classical but for a few ohms of interference.
    billiard = tmf.classical.transmission(tmf.presets.focusing_bar(), [0.14])
    assert result.resistance.item() == pytest.approx(billiard.resistance.item(), rel=0.1)


def test_a_six_terminal_bar_at_7_tesla_is_on_the_second_plateau():
    bar = tmf.presets.hall_bar(width=0.3, spacing=0.3, probe_width=0.15, left=0.2, right=0.2, density=1e12)
    result = tmf.quantum.transmission(bar, [7], workers=1)
    assert tmf.resistance(result, voltage=(2, 6)).item() == pytest.approx(graphene.RESISTANCE_QUANTUM / 3, rel=1e-3)
    assert abs(result.resistance.item()) < 4


@pytest.mark.parametrize("engine", ["tiles", "kwant"])
def test_a_sweep_survives_the_dirac_point_and_the_thresholds(engine):
    device = small_bar(0.006)
    edges = [graphene.thresholds(mouth.edge, mouth.rows)[1] for mouth in mouths(device)[:2]]
    energies = np.array([-600, 600, 0, *np.outer(edges, [1 - 1e-12, 1, 1 + 1e-12]).ravel()])
    result = tmf.quantum.transmission(device, [0, 40], density=graphene.density(energies), engine=engine, workers=1)
    solved = np.isfinite(result.transmission).all(["collector", "injector"])
    assert solved[:2].all()
    assert not solved[2].any()
    assert (result.status.where(~solved, "") != "ok").all()
    assert (
        abs(result.transmission.sum("injector").rename(collector="lead") - result.channels).where(solved).max() < 1e-7
    )
    np.testing.assert_allclose(result.transmission[0, 1], result.transmission[1, 1].T, atol=1e-8)


@pytest.mark.parametrize("engine", ["tiles", "kwant"])
@pytest.mark.parametrize("width", [0.001, 0.0001])
def test_a_probe_with_no_open_channel_has_no_voltage(engine, width):
    device = small_bar(density=2e12)
    device = device.replace(
        leads={**device.leads, "2": box(0.002, 0.01, 0.0085, 0.02), "3": box(0.012, 0.01, 0.012 + width, 0.02)}
    )
    result = tmf.quantum.transmission(device, [10], engine=engine)
    assert result.channels.sel(lead="3") == 0
    assert np.isnan(result.resistance).all()
    assert "'3'" in result.status.item()
    assert tmf.resistance(result, current=(1, 4), voltage=(1, 4)).item() > 0


def test_temperature_averages_the_transmissions_over_the_fermi_window():
    device, kT = small_bar(0.006, fermi_energy=700, density=None), graphene.BOLTZMANN * 150
    warm = tmf.quantum.transmission(device, [80], temperature=[0, 150], energy_step=1.5, workers=1)
    offsets = np.linspace(-9, 9, 150) * kT
    cold = tmf.quantum.transmission(device, [80], density=graphene.density(700 + offsets), workers=1)
    weights = np.cosh(offsets / (2 * kT)) ** -2
    # Reflection jumps by one where a channel opens, so each grid is off by up to half a step's weight there.
    between, half_step = ~np.eye(4, dtype=bool), 1.5 / (8 * kT)
    expected = np.average(cold.transmission, 0, weights)[0]
    np.testing.assert_allclose(warm.transmission.values[1, 0][between], expected[between], atol=3e-3)
    levels = [graphene.thresholds(mouth.edge, mouth.rows) for mouth in mouths(device)]
    filled = [np.sum(1 / (np.exp((level - 700) / kT) + 1)) for level in levels]
    np.testing.assert_allclose(warm.channels[1], filled, atol=half_step)
    assert abs(warm.transmission[1] - warm.transmission[0]).max() > 0.01
    assert 0 < warm.thermal_cut[1] < 1e-3


def test_the_window_is_cut_at_t0_on_a_scaled_lattice():
    result = tmf.quantum.transmission(small_bar(0.06, density=1e12), [1], scale=18, temperature=150, workers=1)
    kT, top = graphene.BOLTZMANN * 150, graphene.T0 / result.energy_scale.item() - result.fermi_energy.item()
    assert result.thermal_cut.item() > 1 / (np.exp(top / kT) + 1) > 1e-3
    assert result.status.item() == "ok"


def test_samples_differ_and_repeat():
    options = {"roughness": Roughness(), "seed": 3, "workers": 1}
    three, two = (tmf.quantum.transmission(small_bar(), [30], samples=count, **options) for count in (3, 2))
    assert three.resistance.dims == ("sample", "B")
    assert len(np.unique(three.resistance.round(3))) == 3
    np.testing.assert_allclose(three.transmission[:2], two.transmission, atol=2e-6)


def test_a_rerun_with_more_fields_solves_only_those(tmp_path, monkeypatch):
    options = {"checkpoint": tmp_path / "run.checkpoint", "workers": 1, "tolerance": 0}
    first = tmf.quantum.transmission(small_bar(), [0, 10], **options)
    solved, solve = [], worker_job.Job.__call__
    monkeypatch.setattr(worker_job.Job, "__call__", lambda job, point: solved.append(point[2]) or solve(job, point))
    second = tmf.quantum.transmission(small_bar(), [-10, 0, 10, 20], **options)
    assert solved == [20]
    np.testing.assert_array_equal(second.transmission[1:3], first.transmission)
    with pytest.raises(tmf.TmfError, match="engine"):
        tmf.quantum.transmission(small_bar(), [0], engine="kwant", **options)


def test_a_long_sweep_shares_a_few_plans(monkeypatch):
    from tmf.quantum.tiles.plan import Planner

    plans, plan = [], Planner.program
    monkeypatch.setattr(Planner, "program", lambda *arguments: plans.append(arguments[1]) or plan(*arguments))
    device, fields = small_bar(0.015, density=3e12), np.linspace(0, 60, 220)
    result = tmf.quantum.transmission(device, fields, workers=1)
    assert 3 < len(plans) < 13
    exact = tmf.quantum.transmission(device, fields, workers=1, tolerance=0)
    assert np.abs(result.transmission - exact.transmission).values.max() < 1e-6


def test_the_map_carries_the_transmissions_through_the_mouths():
    device = small_bar(0.015)
    current = tmf.quantum.current_map(device, 70, "2", pixels=60)
    result = tmf.quantum.transmission(device, 70)
    expected = result.transmission.sel(injector="2")[0].values - np.array([0, result.channels[1], 0, 0])
    np.testing.assert_allclose(maps.mouth_flux(current), expected, atol=0.02)


def test_the_builder_is_the_users_to_solve():
    import kwant

    device = small_bar(0.02, density=3e12)
    estimate = tmf.quantum.estimate(device, 5, engine="kwant", scale=3)
    system = tmf.quantum.to_kwant(device, scale=3).finalized()
    S = kwant.smatrix(system, estimate.scaled_energy / 1000, params={"B": 5})
    T = tmf.quantum.transmission(device, 5, scale=3).transmission
    assert S.transmission(2, 1) == pytest.approx(T.values[0, 2, 1], abs=1e-6)


def test_specularity_is_said_to_be_unused():
    with pytest.warns(tmf.TmfWarning, match="does not use specularity"):
        tmf.quantum.transmission(small_bar(0.005, specularity=0.5), 0)


def test_without_kwant_there_is_an_install_command_and_the_tiles_work(monkeypatch):
    monkeypatch.setitem(sys.modules, "kwant", None)
    with pytest.raises(tmf.TmfError, match="pip install --no-build-isolation"):
        tmf.quantum.transmission(small_bar(), 0, engine="kwant")
    assert tmf.quantum.transmission(small_bar(), 0).status.item() == "ok"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"engine": "mumps"}, "'tiles' or 'kwant'"),
        ({"scale": 0.5}, "scale must be"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"tolerance": 1e-14}, "lost in rounding"),
        ({"samples": 3}, "roughness="),
        ({"roughness": 2}, "Roughness"),
        ({"roughness": Roughness(depth="0.01 nm")}, "finer than the lattice"),
        ({"B": [0, np.nan]}, "finite"),
        ({"scaled_energy": 500, "density": [1e12, 2e12]}, "density sweep"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(tmf.TmfError, match=message):
        tmf.quantum.transmission(small_bar(), **{"B": 0, **options})


CAPPED = """
import resource, numpy as np, tmf
from shapely import box
bar, transmission = tmf.presets.focusing_bar, tmf.quantum.transmission
huge = bar(width=250, spacing=100, probe_width=50, left=200, right=200, density=1e12)
jobs = [
    lambda: transmission(bar(), 0, engine="kwant", scale=1),
    lambda: transmission(huge, 0),
    lambda: transmission(huge, 0, scale=15),
    lambda: transmission(huge, 0, engine="kwant"),
    lambda: transmission(huge.replace(density=1e8), 0, scale=1),
    lambda: transmission(bar(), np.zeros(2000), density=np.linspace(1e11, 1e12, 2000)),
    lambda: transmission(bar(), [0, 1], roughness=tmf.quantum.Roughness(), samples=10**9),
    lambda: bar().replace(body=box(0, 0, 4, 2).segmentize(5e-5)),
    lambda: bar().replace(leads={i: box(i / 20, 2, (i + 0.5) / 20, 3) for i in range(70)}),
    lambda: tmf.classical.transmission(bar(), 0, rays=10**10),
]
spent = int(resource.getrusage(resource.RUSAGE_SELF).ru_utime)
resource.setrlimit(resource.RLIMIT_CPU, (spent + 2 * len(jobs), spent + 2 * len(jobs)))
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
for job in jobs:
    try:
        job()
    except tmf.TooLargeError as error:
        print(error)
"""


def test_jobs_past_a_limit_are_refused_under_a_cap_on_memory_and_time():
    lines = subprocess.run(
        [sys.executable, "-c", CAPPED], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    advice = ["would fit at scale=", *["times smaller would fit"] * 3, "would fit at scale="]
    for line, expected in zip(lines, [*advice, "points", "points", "vertices", "leads", "rays"], strict=True):
        assert expected in line
    assert all(re.search(r"needs about [\d,.]+ GiB", line) for line in lines[:5])
    scale = float(re.search(r"scale=([\d.]+\d)", lines[0])[1])
    assert tmf.quantum.estimate(tmf.presets.focusing_bar(), 0, engine="kwant", scale=scale).atoms < 4.01e6
