"""The waves that can run along a straight stretch of sites.

Along a line, in the gauge with no vector potential along it, a wave holds the wave numbers of a band round each valley,
and the evanescent tails of the walls. Those tails are analytic wherever the line is clear of walls, so they are sums of
poles on the rim of the clear region.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tmf.quantum.tiles.box_queries import LEVELS_PER_OCTAVE, Keys
from tmf.quantum.tiles.resolution import Resolution

Numbers = NDArray[np.float64]

_CLEAR = 0.7  # a stretch this far from every wall, for its length, takes the basis of the open lattice
# A stretch of this many radians at k_F, or lattice constants if that is longer, has the depth itself.
_TYPICAL = 6.0, 64.0
_GRADE = 0.7  # the depth that a stretch gives up for each factor of e in its length
_MOST_EXTRA = 1.2  # depth, for the shortest stretches
_WIDER, _FADING = 0.2, 1.3  # of a graded band: the growth of its margin, and the exponent at its edge over the depth
_RIM = np.exp(-1j * np.pi * (np.arange(11) + 0.5) / 11)  # where the poles lie on each half disc that is clear of walls


class Family:
    """The waves along one kind of line: a zigzag direction (`pitch` 1) or an armchair direction (`pitch` √3)."""

    def __init__(self, pitch: float, resolution: Resolution) -> None:
        self.pitch, self.depth = pitch, resolution.depth
        band = resolution.band + _WIDER * resolution.graded * (resolution.band - resolution.energy)
        self.carrier, self.spread = self._wave_numbers(min(band, 1))
        centre, real = self._wave_numbers(resolution.energy)
        # The share of the band that lies within the Fermi surface. The waves beyond it are Airy tails, and fade.
        self._unfaded = min((real + abs(centre - self.carrier)) / self.spread, 0.999)
        self._fading = _FADING * self.depth * resolution.graded
        self.valleys = 2 if self.carrier else 1  # along an armchair direction the valleys coincide
        self.filling = self.valleys * self.spread / math.pi
        self.projects = math.isfinite(self.depth) and self.filling < 0.8
        # How fast a wall's part outside the band dies away across the line, and beyond the line's end.
        self.decay = (2 / 3 * math.sqrt(max(self.spread**2 - real**2, 0)), (self.spread - real) / 2)
        # An error is a jump at the end of a stretch, which costs more against a longer wavelength, and above all in
        # the band, which carries the current. The factors were set on sweeps of bars from s = 1 to 20.
        self.band_weight = 300 + 60 * (pitch / self.spread) ** 2
        self.tail_weight = max(0.55 * pitch / self.spread, 1) ** 0.35
        self._typical = max(_TYPICAL[0] * math.sqrt(3) / 2 / max(resolution.energy, 1e-9), _TYPICAL[1]) / pitch
        self._grade = _GRADE * resolution.graded

    def depth_of(self, count: int) -> float:
        """Short stretches make most of the error, since they are many, and long ones most of the work."""
        return self.depth - min(max(self._grade * math.log(count / self._typical), -_MOST_EXTRA), 0.35 * self.depth)

    def _wave_numbers(self, energy: float) -> tuple[float, float]:
        """The centre and the half width of one valley's Fermi surface, in radians for each site."""
        if self.pitch > 1:
            return 0.0, 2 * math.asin(energy)
        low, high = math.acos((energy - 1) / 2), math.acos((-energy - 1) / 2)
        return low + high, high - low

    def top_level(self, count: int) -> int:
        """The level of clearance beyond which a stretch gains too little to have a basis of its own."""
        reach = min(_CLEAR * (count + 1), 1.5 * self.depth / self.decay[0])
        return math.floor(LEVELS_PER_OCTAVE * math.log2(max(reach * self.pitch, self.depth)))

    def excess(self, profile: Keys) -> float:
        """Roughly how many functions the walls add to a stretch."""
        sites, levels = profile.T
        steepness = self.depth * self.pitch * np.exp2(levels / -LEVELS_PER_OCTAVE)
        density = np.minimum(self.valleys / math.pi * np.hypot(self.spread, steepness), 1)
        return float((density[1:] + density[:-1]) @ (sites[1:] - sites[:-1]) / 2 - self.filling * sites[-1])

    def envelopes(self, nodes: Numbers, count: int, profile: Keys) -> Numbers:
        """The family, one to a column: the band's waves, and a pole at the band's edge for each point of the rim."""
        centres = profile[:, 0]
        # A wall's atoms are within a bond of the sites that they disturb.
        radii = np.maximum(np.exp2(profile[:, 1] / LEVELS_PER_OCTAVE) - 0.7, 0.3) / self.pitch
        poles = (centres[:, None] + radii[:, None] * _RIM).ravel()
        x, y = poles.real, poles.imag
        distance = np.hypot(x - np.minimum(np.maximum(x, 0), count - 1), y)
        buried = (radii[:, None] - np.sqrt((x - centres[:, None]) ** 2 + y**2)).max(axis=0)
        exponent = np.maximum(-self.decay[0] * y, self.decay[1] * distance)
        keep = (buried < 0.1 * distance) & (exponent < self.depth + 2)
        weight = (np.exp(-exponent) * np.sqrt(distance))[keep] * (self.tail_weight / math.sqrt(math.pi))
        along, across = nodes[:, None] - x[keep], y[keep]
        size = weight / (along**2 + across**2)
        numbers, shares = _half_gauss(math.ceil(0.3 * self.spread * count + self.depth))
        family = np.empty((len(nodes), len(weight) + len(numbers)), complex)
        tails, waves = family[:, : len(weight)], family[:, len(weight) :]
        tails.real, tails.imag = along * size, across * size
        tails *= np.exp(1j * self.spread * nodes)[:, None]
        np.exp((nodes - count / 2)[:, None] * (1j * self.spread * numbers), out=waves)
        beyond = np.maximum(numbers - self._unfaded, 0) / (1 - self._unfaded)
        waves *= np.sqrt(self.band_weight * self.spread / np.pi * shares) * np.exp(-self._fading * beyond**1.5)
        return family.view(float)


def families(resolution: Resolution) -> tuple[Family, Family]:
    """The families along a zigzag and along an armchair direction."""
    return Family(1.0, resolution), Family(math.sqrt(3), resolution)


@functools.cache
def _half_gauss(count: int) -> tuple[Numbers, Numbers]:
    """Nodes and weights that integrate an even function from 0 to 1."""
    points, weights = special.roots_legendre(2 * count)
    return points[count:], weights[count:]
