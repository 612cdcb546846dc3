"""The mouths in a potential: how the rays are shared along each, and its number of channels."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.classical.refraction import cells, zones
from tmf.device import mouths
from tmf.device.description import Device
from tmf.device.potential import Potential
from tmf.physics import graphene

Floats = NDArray[np.float64]

# The columns of a source. A row is a piece of the mouth: its start, its tangent, its length, the shares of the flux
# up to its two ends, and its region.
X, Y, ALONG_X, ALONG_Y, LENGTH, SHARE_BEFORE, SHARE_AFTER, REGION = range(8)
_PIECES = 4  # in the size of a cell
_NARROWEST = 0.025  # µm, of a ribbon that a gate's edge cuts off


@dataclass(frozen=True, eq=False)
class Pieces:
    """A mouth cut into pieces so short that the potential is even on each."""

    rows: Floats  # a source without its shares
    terms: Floats  # piece × term of the potential
    ribbon: NDArray[np.intp]  # which ribbon of the mouth each piece belongs to

    def source(self, wave_numbers: Floats) -> Floats:
        """The rows that launch rays in proportion to the local |k|."""
        rows, flux = self.rows.copy(), np.cumsum(abs(wave_numbers) * self.rows[:, LENGTH])
        rows[:, SHARE_BEFORE], rows[:, SHARE_AFTER] = np.r_[0, flux[:-1]] / flux[-1], flux / flux[-1]
        return rows

    def channels(self, mouth: mouths.Mouth, wave_numbers: Floats, continuous: bool) -> float:
        """(2/π) ∫ |k| dl, or the open channels of a straight mouth's ribbons, each at its mean Fermi energy."""
        lengths = self.rows[:, LENGTH]
        if continuous or not mouth.straight:
            return float(2 / math.pi * abs(wave_numbers) @ lengths)
        widths, sums = np.bincount(self.ribbon, lengths), np.bincount(self.ribbon, lengths * wave_numbers)
        return sum(
            float(graphene.open_channels(mouth.edge, graphene.ribbon_rows(mouth.edge, w), graphene.HBAR_VF * total / w))
            for w, total in zip(widths, sums, strict=True)
            if w
        )


@functools.lru_cache(maxsize=8)
def of(device: Device, sample: int) -> list[Pieces]:
    """The pieces of each mouth."""
    return [_pieces(device, sample, lead, mouth) for lead, mouth in enumerate(mouths.mouths(device))]


def _pieces(device: Device, sample: int, lead: int, mouth: mouths.Mouth) -> Pieces:
    parts, line = zones.of(device), shapely.MultiLineString(mouth.runs)

    def places(points: Floats) -> Floats:
        return shapely.line_locate_point(line, shapely.points(points))

    edges = parts.mouths[parts.mouths[:, 4] == lead]
    edges = edges[np.argsort(places((edges[:, :2] + edges[:, 2:4]) / 2 + parts.origin))]
    chords, regions = edges[:, 2:4] - edges[:, :2], edges[:, 5].astype(int)
    lengths, flat = np.hypot(*chords.T), regions < len(parts.covers)
    counts = np.where(flat, 1, np.ceil(lengths * _PIECES / cells.of(device).sizes.min())).astype(int)
    edge = np.repeat(np.arange(len(edges)), counts)
    steps, rank = (chords / counts[:, None])[edge], np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]

    rows = np.zeros((len(edge), REGION + 1))
    rows[:, X : Y + 1] = edges[edge, :2] + rank[:, None] * steps
    rows[:, ALONG_X : ALONG_Y + 1] = (chords / lengths[:, None])[edge]
    rows[:, LENGTH], rows[:, REGION] = (lengths / counts)[edge], regions[edge]
    middles = rows[:, X : Y + 1] + steps / 2 + parts.origin
    terms = np.column_stack([term(*middles.T) for term in Potential.of(device, sample=sample).terms])
    terms[flat[edge]] = terms[flat[edge]].round()

    cuts = np.empty(0)
    if mouth.straight and device.gates:  # as in the lattice, a ribbon ends where a gate's edge crosses the mouth
        room = min(_NARROWEST, mouth.length / 12)
        cuts = np.sort(places(shapely.get_coordinates([line & gate.shape.boundary for gate in device._coverages])))
        cuts = cuts[(np.diff(cuts, prepend=0) > room) & (cuts < mouth.length - room)]
    return Pieces(rows, terms, np.searchsorted(cuts, np.cumsum(rows[:, LENGTH]) - rows[:, LENGTH] / 2))
