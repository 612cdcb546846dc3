import pytest

import tmf
from tmf.device.mouths import mouths
from tmf.physics import graphene
from tmf.quantum.problem import QuantumOptions, pose
from tmf.quantum.scaling import Scaling
from tmf.sweeps.axes import Axes

BAR = tmf.presets.focusing_bar()


def posed(device, B, **options):
    return pose(device, Axes.of(device, B), QuantumOptions.of(device, **options))


@pytest.mark.parametrize(
    ("scale", "rows", "energy"), [(10.23, 294, 682.4), (20.05, 150, 1311.5), (29.49, 102, 1868.6), (33.8, 89, 2066.1)]
)
def test_the_papers_lattices(scale, rows, energy):
    asked = posed(BAR, 0, scale=scale)
    assert asked.scale == 3008 / rows
    assert asked.energies[0][0] == pytest.approx(energy, abs=0.1)
    assert asked.channels(0)[0, 1:3].tolist() == [27, 27]


@pytest.mark.parametrize("angle", [0, 90])
@pytest.mark.parametrize("energy", [66.86, 27.74, 13.37, 2.97, -40])
def test_the_reference_lead_keeps_its_channels(angle, energy):
    device = BAR.replace(fermi_energy=energy, crystal_angle=angle)
    real, scaled = posed(device, 0), posed(device, 0, scale=10.23)
    assert real.scale == 1
    assert real.energies[0][0] == energy
    assert scaled.channels(0)[0, 1] == real.channels(0)[0, 1]
    assert scaled.energies[0][0] * energy > 0


def test_too_coarse_a_lattice_names_the_largest_scale_that_works():
    device = BAR.replace(fermi_energy=100)
    with pytest.raises(tmf.TmfError, match=r"largest scale that works is 3[678]\.") as refusal:
        posed(device, 0, scale=50)
    largest = posed(device, 0, scale=float(str(refusal.value).split()[-1].rstrip(".")))
    assert largest.energies[0][0] < graphene.T0
    with pytest.raises(tmf.TmfError, match="largest scale"):
        posed(device, 0, scale=3008 / (3008 / largest.scale - 1))


def test_kwant_gets_an_affordable_lattice_of_the_same_family_and_says_so():
    with pytest.warns(tmf.TmfWarning, match="scaled by s = "):
        estimate = tmf.quantum.estimate(BAR, 0, engine="kwant")
    assert round(3008 / estimate.scale) % 3 == 3008 % 3
    assert 0.9e6 < estimate.atoms < 1.01e6
    assert estimate.scaled_energy < graphene.T0 / 2


def test_the_scaled_energy_can_be_overridden():
    assert posed(BAR, 0, scale=20.05, scaled_energy="1.37 eV").energies[0][0] == pytest.approx(1370)
    with pytest.raises(tmf.TmfError, match=r"1\.37 eV"):
        posed(BAR, 0, scale=20.05, scaled_energy=1.37)


def test_the_narrowest_lead_is_the_reference():
    assert Scaling.of(mouths(BAR), 20.05) == Scaling("2", "armchair", 3008, 150)
