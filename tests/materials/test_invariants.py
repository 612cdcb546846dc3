"""The checks that every model must pass, on the billiard with every material."""

import numpy as np
import pytest
import shapely

import tmf
from tests import test_invariants as shared
from tests.materials.samples import CIRCLE, HEXAGON, TREFOIL, band, random_contour
from tests.shapes import mapped, random_device
from tmf.materials import Bilayer, Contour, Graphene, Parabolic

RAYS = 2000


def warped(x, y):
    return 200 * (x**2 + y**2) + 15 * (x**3 - 3 * x * y**2)


# Each material for electrons, and for holes its image under E → −E. All are symmetric about the crystal's axes.
MATERIALS = {
    "fast graphene": [Graphene(velocity=1.1e6)] * 2,
    "parabolic": [Parabolic(0.067)] * 2,
    "bilayer": [Bilayer(gap=60), Bilayer(gap=60, gamma4=-140)],
    "concave valleys": [Contour(TREFOIL, valleys=2)] * 2,
    "two sheets": [Contour([HEXAGON, 0.3 * CIRCLE])] * 2,
    "band": [band(warped, 2, valleys=2), band(lambda x, y: -warped(x, y), 2, valleys=2)],
}


class Billiard(shared.Model):
    def assert_same(self, first, second):
        """Two sets of rays agree within five binomial errors."""
        N = first.sum(-1).max()
        assert np.isfinite(first).all()
        assert (abs(first - second) <= 5 * np.sqrt((first + second) * N / RAYS) + 1e-9).all()


@pytest.fixture(params=MATERIALS, scope="module")
def model(request):
    def run(device, B, **options):
        material = MATERIALS[request.param][int(device.density < 0)]
        device = device.replace(material=material, density=device.density * material.valleys / 2)  # the same k_F
        return tmf.classical.transmission(device, B, rays=RAYS, channels="continuous", **options)

    return Billiard(run, sampled=True)


test_sum_rules_onsager_and_holes = shared.test_sum_rules_onsager_and_holes_on_random_polygons
test_moving_and_turning_change_nothing = shared.test_moving_and_turning_change_nothing
test_a_mirror_reverses_the_field = shared.test_a_mirror_reverses_the_field
test_electrons_and_holes_focus_at_opposite_fields = shared.test_electrons_focus_at_positive_field_and_holes_at_negative
test_the_ground_does_not_matter = shared.test_the_ground_does_not_matter
test_transmission_is_continuous_at_zero_field = shared.test_transmission_is_continuous_at_zero_field
test_workers_and_threads_give_the_serial_numbers = shared.test_workers_and_threads_give_the_serial_numbers

CHIRAL = Billiard(lambda *given, **options: tmf.classical.transmission(*given, rays=RAYS, **options), sampled=True)


def test_a_mirror_reverses_the_field_and_the_hand_of_a_contour():
    material = random_contour(1)
    device = random_device(2, 1.0, 4e11).replace(material=material)
    flipped = Contour([sheet * (1, -1) for sheet in material.points], valleys=2)
    image = mapped(device, lambda shape: shapely.transform(shape, lambda xy: xy * (1, -1)), material=flipped)
    CHIRAL.assert_same(CHIRAL.T(device, [0.1]), CHIRAL.T(image.replace(crystal_angle=-device.crystal_angle), [-0.1]))


def test_onsager_needs_both_valleys():
    with pytest.warns(tmf.TmfWarning, match="breaks time reversal"):
        lone = Contour(TREFOIL)
    gaps = []
    for material in lone, Contour(TREFOIL, valleys=2):
        device = random_device(3, 1.0).replace(material=material, density=2e11 * material.valleys)
        result = tmf.classical.transmission(device, [0.08, -0.08], rays=10_000, workers=1)
        T = result.transmission.values
        gaps.append(abs(T[0] - T[1].T).max() / result.channels.values.max())
    assert gaps[0] > 3 / np.sqrt(10_000) > gaps[1]
