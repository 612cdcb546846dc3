"""The mouths in a potential: how the rays are shared along each, and its number of channels."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.classical import boundary
from tmf.classical.boundary import FROM, START_X, TANGENT_X, TO
from tmf.classical.refraction import cells
from tmf.device import mouths
from tmf.device.description import Device
from tmf.device.potential import Potential
from tmf.physics import graphene

Floats = NDArray[np.float64]

# The columns of a source. A row is a piece of the mouth: its start, its tangent, its length, the shares of the flux
# up to its two ends, and whether the potential is flat there.
X, Y, ALONG_X, ALONG_Y, LENGTH, SHARE_BEFORE, SHARE_AFTER, FLAT = range(8)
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
    return [_pieces(device, sample, lead) for lead in range(len(device.leads))]


def _pieces(device: Device, sample: int, lead: int) -> Pieces:
    mesh, edges = cells.of(device), boundary.mouth(device, lead)
    crossings = _crossings(device, lead)

    def locate(along: Floats) -> tuple[NDArray[np.intp], Floats]:
        edge = np.searchsorted(edges[:, TO], along).clip(max=len(edges) - 1)
        start, tangent = edges[edge, START_X : START_X + 2], edges[edge, TANGENT_X : TANGENT_X + 2]
        return edge, start + tangent * (along - edges[edge, FROM])[:, None]

    even = np.arange(0, edges[-1, TO], mesh.sizes.min() / _PIECES)
    cuts = np.unique(np.r_[even, edges[:, TO], crossings])
    middles = (cuts[:-1] + cuts[1:]) / 2
    edge, points = locate(middles)
    flat, ribbon = mesh.grid.strides[mesh.at(points + mesh.origin)] == 0, np.searchsorted(crossings, middles)
    kept = np.r_[True, ~(flat[1:] & flat[:-1]) | (np.diff(edge) != 0)]  # a flat stretch of an edge is one piece
    cuts, edge, flat, ribbon = np.append(cuts[:-1][kept], cuts[-1]), edge[kept], flat[kept], ribbon[kept]

    points, lengths = locate((cuts[:-1] + cuts[1:]) / 2)[1], np.diff(cuts)
    tangents = edges[edge, TANGENT_X : TANGENT_X + 2]
    rows = np.column_stack(
        [points - tangents * lengths[:, None] / 2, tangents, lengths, 0 * lengths, 0 * lengths, flat]
    )
    terms = np.column_stack([term(*(points + mesh.origin).T) for term in Potential.of(device, sample=sample).terms])
    terms[flat] = terms[flat].round()
    return Pieces(rows, terms, ribbon)


def _crossings(device: Device, lead: int) -> Floats:
    """How far along a straight mouth the edges of gates cross it, where they leave room for a ribbon."""
    mouth = mouths.mouths(device)[lead]
    if not mouth.straight or not device.gates:
        return np.empty(0)
    line, room = shapely.LineString(mouth.runs[0]), min(_NARROWEST, mouth.length / 12)
    met = shapely.get_coordinates([line & gate.shape.boundary for gate in device._coverages])
    places = np.sort(shapely.line_locate_point(line, shapely.points(met)))
    return places[(np.diff(places, prepend=0) > room) & (places < mouth.length - room)]
