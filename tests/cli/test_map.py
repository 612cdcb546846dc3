import csv
from pathlib import Path

import numpy as np
import pytest

import tmf
from tests.cli.test_commands import SMALL, tmf_  # noqa: F401

QUICK = "--rays 500 --pixels 16"
GATE = """
[gates.top]
box = [0.009, -1, 1, 1]
density = 1e13
width = "2 nm"
"""


@pytest.fixture
def run(tmf_):  # noqa: F811
    return tmf_


def test_by_default_the_injector_is_drawn_at_the_first_focusing_field(run):
    Path("swapped.toml").write_text(SMALL + "current = [1, 2]\nvoltage = [3, 4]\n")
    status, out, err = run(f"map swapped.toml {QUICK}")
    assert (status, err) == (0, "")
    B = 2 * 6.582119569e-16 * np.sqrt(np.pi * 2e17) / 6e-9  # 2ħk_F/ed
    assert f"from lead 2 at B = {B:.3g} T (the first focusing field)" in out
    assert "quantum" in out and "classical" in out
    assert Path("swapped_map.png").read_bytes().startswith(b"\x89PNG")


def test_the_saved_maps_are_those_of_the_models_and_can_be_repeated(run):
    status, out, _ = run(f"map small.toml {QUICK} -B -30T --lead 1 --density -3e13 --specularity 0.5 -o map.nc")
    assert status == 0 and "Only the billiard has diffuse walls" in out and not list(Path().glob("*.png"))
    saved, device = tmf.load("map.nc"), tmf.read_device("small.toml").replace(density=-3e13)
    waves = tmf.quantum.current_map(device, -30, 1, pixels=16)
    rays = tmf.classical.current_map(device.replace(specularity=0.5), -30, 1, pixels=16, rays=500)
    for name in "current_x", "current_y", "injected_density", "transmission":
        np.testing.assert_allclose(saved[name], [waves[name], rays[name]], rtol=1e-9)
    assert "diffuse walls" in tmf.plot.current_maps(saved).get_supxlabel()

    assert run("map map.nc -o again.csv")[0] == 0
    rows = list(csv.reader(Path("again.csv").read_text().splitlines()))
    assert rows[0][:4] == ["model", "x (um)", "y (um)", "current_x (1/um)"]
    np.testing.assert_allclose([float(row[3]) for row in rows[1:]], saved.current_x.values.ravel(), rtol=1e-9)


def test_a_gate_is_set_by_its_flag(run):
    Path("gated.toml").write_text(SMALL + GATE)
    assert run("map gated.toml --pixels 16 --gate top=-2e13 --model quantum -B 20 -o map.nc")[0] == 0
    result = tmf.quantum.transmission(tmf.read_device("gated.toml"), 20, gates={"top": -2e13}, workers=1)
    np.testing.assert_allclose(tmf.load("map.nc").transmission, result.transmission.sel(injector="2"), atol=1e-3)


def test_another_material_gives_the_billiard_alone(run):
    Path("gaas.toml").write_text(SMALL + '[material]\nkind = "parabolic"\nmass = 0.067\n')
    status, _, err = run(f"map gaas.toml {QUICK} -o map.nc")
    assert status == 0 and "only the billiard solves Parabolic" in err
    assert tmf.load("map.nc").model.values.tolist() == ["classical"]
    status, _, err = run("map gaas.toml --model quantum")
    assert status == 1 and "monolayer graphene" in err


def test_the_billiards_map_is_kept_when_the_lattice_is_refused(run):
    status, _, err = run(f"map small.toml {QUICK} --scale 1000 -o map.nc")
    assert status == 1 and "Only the billiard has a map." in err
    assert tmf.load("map.nc").model.values.tolist() == ["classical"]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("-B 0:1:5", 2, "a map is for one value"),
        ("--gate top=1e12,2e12", 2, "a map is for one value"),
        ("--gate top=1e12", 1, "no gate 'top'. It has none"),
        ("--lead S", 1, "no lead 'S'"),
        ("--pixels 2", 1, "pixels"),
        ("--tolerance 5", 1, "tolerance"),
        ("--plot map.doc", 1, "must end in"),
        ("-o small.toml", 1, "would overwrite"),
    ],
)
def test_refusals_come_before_any_file(run, flags, status, message):
    found, _, err = run(f"map small.toml {flags}")
    assert found == status and message in err and "Traceback" not in err
    assert not list(Path().glob("*.png"))
