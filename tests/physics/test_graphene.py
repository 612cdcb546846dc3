import numpy as np
import pytest
from scipy import constants

from tmf.physics import graphene


def test_the_papers_sample():
    assert graphene.fermi_energy(4e11) == pytest.approx(66.86, abs=0.005)
    assert graphene.focusing_field(66.86, 1, 2) == pytest.approx(2 * 0.1476, abs=1e-4)
    assert graphene.HBAR_VF * 1e-9 * constants.e / constants.hbar == pytest.approx(0.906e6, rel=1e-3)
    assert graphene.ribbon_rows("armchair", 0.37) == 3008
    assert graphene.open_channels("armchair", 3008, [66.86, -27.74, 13.37, 2.97]).tolist() == [27, 11, 5, 1]
    assert graphene.open_channels("zigzag", graphene.ribbon_rows("zigzag", 2), 66.86) == 141


def test_density_and_energy_are_inverse_and_keep_their_sign():
    densities = np.array([-3e12, 0, 1e9])
    np.testing.assert_allclose(graphene.density(graphene.fermi_energy(densities)), densities)
    np.testing.assert_array_equal(np.sign(graphene.fermi_energy(densities)), [-1, 0, 1])


def test_electrons_turn_anticlockwise_on_the_cyclotron_radius():
    radius = constants.hbar * np.sqrt(np.pi * 1e16) / (constants.e * 0.5) * 1e6
    curvature = graphene.curvature(0.5, graphene.fermi_energy(np.array([1e12, -1e12])))
    np.testing.assert_allclose(curvature, [1 / radius, -1 / radius], rtol=1e-8)


def bands(edge, rows):
    """The positive bands of a ribbon over half its zone, in t0, as singular values of the hopping from A to B."""
    k = np.linspace(0, np.pi, 4001)[:, None, None]
    if edge == "zigzag":
        hopping = 2 * np.cos(k / 2) * np.eye(rows) + np.eye(rows, k=1)
    else:
        hopping = np.exp(0.5j * k) * np.eye(rows) + np.eye(rows, k=1) + np.eye(rows, k=-1)
    return np.linalg.svd(hopping, compute_uv=False)


@pytest.mark.parametrize("edge", ["zigzag", "armchair"])
@pytest.mark.parametrize("rows", [2, 3, 4, 5, 12, 13, 14])
def test_open_channels_are_the_crossings_of_the_ribbons_bands(edge, rows):
    energies = np.random.default_rng(rows).uniform(0.02, 0.98, 25)
    crossings = (np.diff(bands(edge, rows)[..., None] > energies, axis=0)).sum((0, 1))
    np.testing.assert_array_equal(graphene.open_channels(edge, rows, graphene.T0 * energies), crossings)
