"""Sweeps, files, plots and commands follow the device's material."""

import dataclasses
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import constants, integrate
from shapely import box

import tmf
from tests.materials.samples import CIRCLE, HEXAGON, KINETIC, band
from tests.shapes import small_bar
from tmf import TmfError, cli
from tmf.classical import tracer
from tmf.materials import Bilayer, Contour, Graphene, Material, Parabolic
from tmf.materials.fermi_surface import FermiSurface
from tmf.sweeps.axes import Axes

EXAMPLE = Path(__file__).parents[2] / "examples" / "bilayer_bar.toml"
GAAS, PARABOLA = Parabolic(0.067), band(lambda x, y: KINETIC / 0.067 * (x**2 + y**2), 0.4)
B1 = 2 * constants.hbar * np.sqrt(2 * np.pi * 2e15) / (constants.e * 1e-6)  # T, for one valley at 2e11 cm⁻²


def bar(material, **options):
    return tmf.presets.focusing_bar(material=material, **{"density": 2e11, **options})


def billiard(device, B, rays=2000, **options):
    return tmf.classical.transmission(device, B, rays=rays, workers=1, **options)


def test_a_band_on_a_grid_gives_its_formulas_thermal_average():
    exact, sampled = (billiard(bar(material), [0.9 * B1], temperature=[0, 25]) for material in (GAAS, PARABOLA))
    kT = constants.k * 25 / constants.e * 1e3
    slope = lambda E: np.sqrt(E * 0.067 / KINETIC) * 1e3 / np.cosh((E - GAAS.fermi_energy(2e11)) / 2 / kT) ** 2  # noqa: E731
    expected = integrate.quad(slope, 0, 100)[0] / (4 * kT) * 0.37 / np.pi
    for result in exact, sampled:
        assert result.channels.sel(lead="2", temperature=25) == pytest.approx(expected, rel=0.01)
    T = [result.transmission.sel(collector="3", injector="2").values.ravel() for result in (exact, sampled)]
    assert T[1] == pytest.approx(T[0], rel=0.02)
    assert T[0][1] < 0.8 * T[0][0]


def test_a_gap_conducts_only_by_activation():
    cool, warm = (
        billiard(bar(Bilayer(gap=50)), [0], 80, density=[0, 2e11], temperature=kelvin).sel(density=0)
        for kelvin in (4, 60)
    )
    assert "in reach of kT" in cool.status.item() and warm.status.item() == "ok"
    assert 0 < warm.channels.sel(lead="2") < 1


def test_one_table_serves_a_contour_at_every_density(monkeypatch):
    device, traced, counts = bar(Contour(HEXAGON), specularity=0.7), [], tracer.counts
    monkeypatch.setattr(tracer, "counts", lambda *given: traced.append(1) or counts(*given))
    fan = billiard(device, [-0.1, 0.1, 0.2], density=[-2e11, 0, 2e11, 8e11])
    assert len(traced) == 6  # the nine points with carriers have six curvatures
    assert np.isnan(fan.fermi_energy).all() and fan.resistance.sel(density=0).isnull().all()
    alone = billiard(device.replace(density=-2e11), [-0.1]).transmission.values[0]
    np.testing.assert_allclose(fan.transmission.sel(density=8e11, B=0.2), 2 * alone)


@pytest.mark.parametrize("material", [Contour(HEXAGON), Bilayer(gap=20)], ids=repr)
def test_a_map_carries_the_transmissions(material):
    device = bar(material, density=-4e11)
    current = tmf.classical.current_map(device, -0.15, "2", rays=2000, pixels=80)
    T = billiard(device, [-0.15]).transmission.sel(injector="2").values[0]
    assert current.transmission.values == pytest.approx(T, abs=0.03 * T.sum())
    assert tmf.maps.mouth_flux(current).values == pytest.approx(T - [0, T.sum(), 0, 0], abs=0.05 * T.sum())
    assert {path.collector for path in tmf.classical.trajectories(device, -0.15, "2")} >= {"3", "4"}


def test_focusing_fields_and_default_fields_follow_the_contour():
    assert tmf.analysis.focusing_fields(bar(GAAS), orders=2) == pytest.approx([B1, 2 * B1])
    for angle, stretch in (0, 2), (90, 0.5):
        device = bar(Contour(CIRCLE * (1, 4)), density=-2e11, crystal_angle=angle)
        assert tmf.analysis.focusing_fields(device)[0] == pytest.approx(-stretch * B1, rel=1e-3)
        assert 2.5 < Axes.of(device, None).B.min() / (-stretch * B1) < 3


def test_compare_gives_the_billiard_alone_and_says_so(tmp_path):
    device = bar(Contour([HEXAGON, CIRCLE / 2]))
    with pytest.warns(tmf.TmfWarning, match="only the billiard solves Contour"):
        result = tmf.compare(device, [0, 0.1], rays=800, workers=1)
    assert result.model.values.tolist() == ["classical"]
    np.testing.assert_array_equal(result.resistance[0], billiard(device, [0, 0.1], 800).resistance)
    tmf.save(result, tmp_path / "run.nc")
    assert "only the billiard" in tmf.load(tmp_path / "run.nc").attrs["mismatches"]
    assert tmf.read_device(tmp_path / "run.nc") == device


def test_the_lattice_follows_graphenes_velocity():
    """The velocity only sets the unit of energy, so twice as fast is the same at twice the Fermi energy."""
    plain = small_bar(0.004)
    fast = plain.replace(material=Graphene(velocity=2 * Graphene().velocity))
    assert fast.fermi_energy == pytest.approx(2 * plain.fermi_energy)
    T = [
        tmf.quantum.transmission(device, [60], workers=1).transmission.values
        for device in (plain, fast, fast.replace(fermi_energy=plain.fermi_energy))
    ]
    assert abs(T[1] - T[0]).max() < 2e-6 < 0.1 < abs(T[2] - T[0]).max()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: tmf.quantum.transmission(bar(GAAS), [0]), "cannot solve Parabolic"),
        (lambda: tmf.compare(bar(Bilayer()), [0], model="quantum"), "cannot solve Bilayer"),
        (lambda: bar(GAAS, gates={"top": tmf.Gate(box(2, -1, 6, 3), density=1e11, width=0.04)}), "need monolayer"),
        (lambda: bar(Bilayer(), puddles=tmf.Puddles(rms=5, length=0.05)), "need monolayer"),
        (lambda: billiard(bar(Contour(HEXAGON)), [0], temperature=4), "no temperature"),
        (lambda: billiard(bar(PARABOLA), [0], temperature=300), "thermal weight lies outside"),
        (lambda: bar(Contour(HEXAGON)).replace(fermi_energy=10), "no Fermi energy"),
        (lambda: bar(Bilayer(gap=50)).replace(fermi_energy=10), "no states there"),
        (lambda: bar(Bilayer), "material must be like"),
        (lambda: tmf.plot.fermi_contour(bar(GAAS), 0), "no orbit"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(TmfError, match=words):
        call()


def test_a_preset_keeps_the_papers_density_in_another_material():
    assert tmf.presets.hall_cross(material=GAAS).density == 4e11


def test_a_new_material_is_one_class(tmp_path):
    @dataclasses.dataclass(frozen=True, eq=False)
    class Stretched(Material):
        ratio: float
        valleys = 1
        fermi_energy, density = staticmethod(GAAS.fermi_energy), staticmethod(GAAS.density)

        def fermi_surface(self, energy):
            return FermiSurface.of([self.wave_number(energy) * (CIRCLE @ (1 / self.ratio, 1j * self.ratio))], 1)

    (file := tmp_path / "new.toml").write_text(
        'preset = "focusing_bar"\ndensity = 2e11\nmaterial = { kind = "stretched", ratio = 2 }'
    )
    new, known = (billiard(device, [0.2]) for device in (tmf.read_device(file), bar(Contour(CIRCLE * (1, 4)))))
    np.testing.assert_allclose(new.transmission, known.transmission, rtol=0.01, atol=0.02)


def read(folder, material, **tables):
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text, "utf-8")
    (folder / "device.toml").write_text(f'preset = "focusing_bar"\ndensity = 2e11\nmaterial = {material}', "utf-8")
    return tmf.read_device(folder / "device.toml").material


def rows(values, heading=""):
    return heading + "\n".join(",".join(map(repr, row)) for row in np.asarray(values).tolist())


def test_device_files_take_every_material(tmp_path):
    assert read(tmp_path, '"bilayer"') == Bilayer()
    assert read(tmp_path, '{ kind = "graphene", velocity = "1e6 m/s" }') == Graphene(velocity=1e6)
    assert read(tmp_path, f'{{ kind = "contour", points = {HEXAGON.tolist()} }}') == Contour(HEXAGON)
    tables = {"a": rows(HEXAGON), "b": rows(CIRCLE[:, ::-1] / 2, "k_y,k_x\n")}
    found = read(tmp_path, '{ kind = "contour", file = ["a.csv", "b.csv"], valleys = 2 }', **tables)
    np.testing.assert_allclose(found.points, [HEXAGON, CIRCLE / 2], atol=1e-14)
    x, y = np.meshgrid(np.arange(-4, 5) / 50, np.arange(-3, 4) / 50)
    table = np.random.default_rng(0).permutation(np.reshape([x, y, 10 * x**2 + 40 * y**2], (3, -1)).T)
    for options, heading in ("", "kx (1/Å),ky (1/Å),E (eV)\n"), (', unit = "1/Å", energy_unit = "eV"', ""):
        k = read(tmp_path, f'{{ kind = "band", file = "a.csv"{options} }}', a=rows(table, heading)).fermi_surface(5.0)
        assert 100 * k.sheets[0].real ** 2 + 400 * k.sheets[0].imag ** 2 == pytest.approx(5e6)


@pytest.mark.parametrize(
    ("material", "table", "words"),
    [
        ('"bilyer"', "", "Did you mean 'bilayer'"),
        ('"parabolic"', "", "needs mass"),
        ('{ kind = "bilayer", gapp = 1 }', "", "Did you mean 'gap'"),
        ('{ kind = "bilayer", file = "a.csv" }', "", "takes a file"),
        ('{ kind = "contour", file = "b.csv" }', "", "b.csv"),
        ('{ kind = "contour", file = "a.csv" }', rows(np.eye(3)), "with the columns kx, ky"),
        ('{ kind = "contour", file = "a.csv" }', rows(HEXAGON, "angle,k\n"), "with the columns kx, ky"),
        ('{ kind = "contour", file = "a.csv" }', "0,1\n1,0\nnan,2\n-1,0\n", "Row 3"),
        ('{ kind = "band", file = "a.csv" }', rows(np.eye(3)), "do not fill the grid"),
    ],
    ids=range(9),
)
def test_a_bad_material_in_a_file_is_refused(tmp_path, material, table, words):
    with pytest.raises(TmfError, match=words):
        read(tmp_path, material, a=table)


def test_info_describes_the_example(capsys):
    assert not cli.main(["info", str(EXAMPLE)])
    printed, first = capsys.readouterr().out, tmf.analysis.focusing_fields(tmf.read_device(EXAMPLE))[0]
    assert "Bilayer(gap=20" in printed and f"B_1 = {first:.4g} T" in printed and "only the billiard" in printed


@pytest.mark.parametrize("sign", [1, -1])
def test_the_drawn_orbit_skips_from_the_injector_to_the_collector(sign):
    figure = tmf.plot.fermi_contour(bar(Contour(CIRCLE * (1, 2)), density=sign * 2e11, crystal_angle=30))
    contour, orbit = (panel.lines[-1].get_xydata() @ (1, 1j) for panel in figure.axes)
    plt.close(figure)
    assert np.degrees(np.angle(contour[abs(contour).argmax()])) % 180 == pytest.approx(120)
    assert np.degrees(np.angle((orbit - orbit.mean())[abs(orbit - orbit.mean()).argmax()])) % 180 == pytest.approx(
        30, abs=1
    )
    for probe, heading in (1.5, -1), (2.5, 1):
        nearest = abs(orbit[:-1] - (probe + 2j)).argmin()
        assert abs(orbit[nearest] - (probe + 2j)) < 0.01
        assert np.sign((orbit[nearest + 1] - orbit[nearest]).imag) == heading
