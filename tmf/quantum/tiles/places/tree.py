"""The places that one local energy needs: which are equal, which are combined, and which are solved from halves.

Going down, each generation of kinds asks only for the halves of the places that it must solve. Coming back up, places
with equal halves become one. No field enters here.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from tmf.base import limits
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.atoms import spread
from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.tiles.places import combining
from tmf.quantum.tiles.places.combining import Combination
from tmf.quantum.tiles.places.cost import MOST_PLACES
from tmf.quantum.tiles.places.kinds import Kinds
from tmf.quantum.tiles.places.local_energy import LocalEnergy, detail

Numbers = NDArray[np.float64]

_SAMPLED = 2.5  # σ of the finest detail; the nodes of a larger tile could miss a part of V
_UNRESOLVED = 100  # allowed errors; the quadrature misses only a small part of what the last term shows
_EQUAL = 0.05  # allowed errors
_CHUNK = 10_000  # places whose energies are worked out at once


@dataclass(frozen=True)
class Accuracy:
    """What may be neglected, and the tiles that may be combined."""

    error: float  # the allowed shift of ε over the whole lattice; with 0, only equal places are shared
    longest: float  # side; a larger tile has Landau levels of its own
    least: float  # an element nearer than this to the Dirac point is moved there


@dataclass(frozen=True, eq=False)
class Tree:
    """Arrays over the distinct places. A place that is neither a leaf nor combined is solved from its halves."""

    kind: Keys
    halves: Keys  # place × 2, with −1 for a half that is not needed
    weights_at: Keys  # where in `weights` a solved leaf's start, and −1 for any other place
    weights: Numbers  # for each element, 1/ε and then its share of each neighbour's −ε
    combinations: list[Combination]
    roots: Keys  # the places that were asked for

    @staticmethod
    def of(kinds: Kinds, local: LocalEnergy, accuracy: Accuracy, kind: Keys, corner: Keys) -> "Tree":
        """The tree beneath some places, each given by its kind and the key of its corner."""
        descent = _Descent(kinds, local, accuracy)
        tickets = descent.ask(kind, corner, np.ones(len(kind)))
        generations = [descent.settle(asked) for asked in descent.asked[::-1] if asked]
        answers = np.full(descent.tickets + 1, -1)  # the last answers the ticket −1
        count, rows, combinations = 0, [], []
        weights = np.zeros(0)
        for generation in generations[::-1]:
            kind, halves = generation.kind, answers[generation.halves]
            marks = np.where(generation.solved, 0, 1 + np.arange(len(kind)))
            weights_at = np.full(len(kind), -1)
            if leaves := not kinds.generation[kind[0]]:
                solved = np.flatnonzero(generation.solved)
                weights, weights_at[solved], halves[solved, 0] = descent.leaves(kind[solved], generation.corner[solved])
            first, place = _distinct(np.column_stack([kind, halves, marks]))
            rows.append(np.column_stack([kind, np.full_like(halves, -1) if leaves else halves, weights_at])[first])
            place, count = place + count, count + len(first)
            answers[generation.tickets] = place[generation.equal]
            combinations += [replace(c, sources=place[c.sources], members=place[c.members]) for c in generation.found]
        table = np.concatenate(rows)
        return Tree(table[:, 0], table[:, 1:3], table[:, 3], weights, combinations, answers[tickets])


@dataclass(frozen=True, eq=False)
class _Generation:
    """The places of one generation of kinds, less those that are plainly equal."""

    tickets: Keys  # of the places that were asked for
    equal: Keys  # the place here that serves each
    kind: Keys
    corner: Keys
    solved: NDArray[np.bool_]
    halves: Keys  # tickets
    found: list[Combination] = field(default_factory=list)


class _Descent:
    def __init__(self, kinds: Kinds, local: LocalEnergy, accuracy: Accuracy) -> None:
        self.kinds, self.local, self.accuracy = kinds, local, accuracy
        self.quantum = max(_EQUAL * accuracy.error, 1e-16)
        self.asked: list[list[tuple[Keys, Keys, Keys, Numbers]]] = [[] for _ in range(kinds.generation[-1] + 1)]
        self.tickets = 0

    def ask(self, kind: Keys, corner: Keys, copies: Numbers) -> Keys:
        """Tickets for some places. `copies` is the number of places on the lattice that each one stands for."""
        tickets = self.tickets + np.arange(len(kind))
        self.tickets += len(kind)
        advice = "Use a looser tolerance, a smoother potential or a larger scale."
        limits.check(self.tickets, MOST_PLACES, "tiles with a potential of their own", advice)
        generations = self.kinds.generation[kind]
        for generation in np.unique(generations):
            own = generations == generation
            self.asked[generation].append((tickets[own], kind[own], corner[own], copies[own]))
        return tickets

    def settle(self, asked: list[tuple[Keys, Keys, Keys, Numbers]]) -> _Generation:
        """Share and combine the places of a generation, and ask for the halves of the rest."""
        tickets, kind, corner, copies = map(np.concatenate, zip(*asked, strict=True))
        known, samples, small = self._sample(kind, corner)
        marks = np.arange(1, len(kind) + 1)
        marks[known] = _hash(np.rint(samples / self.quantum))
        first, equal = _distinct(np.column_stack([kind, marks]))
        row = np.full(len(kind), -1)
        row[known[small]] = np.flatnonzero(small)
        kind, corner, row, copies = kind[first], corner[first], row[first], np.bincount(equal, copies).astype(float)

        found, solved = self._combine(kind, copies, samples, row), np.ones(len(kind), bool)
        for combination in found:
            solved[combination.members] = False
            copies[combination.sources] += copies[combination.members].sum() / len(combination.sources)
        halves = np.full((len(kind), 2), -1)
        place, side = np.nonzero(solved[:, None] & (self.kinds.halves[kind] >= 0))
        own = kind[place], side
        halves[place, side] = self.ask(self.kinds.halves[own], corner[place] + self.kinds.shifts[own], copies[place])
        return _Generation(tickets, equal, kind, corner, solved, halves, found)

    def _sample(self, kind: Keys, corner: Keys) -> tuple[Keys, Numbers, NDArray[np.bool_]]:
        """The places whose ε is known from its values at the nodes, those values, and which could be combined."""
        sides, centres = self.kinds.sides[kind], self.kinds.centres(kind, corner)
        longest, middle = sides.max(axis=1), self.local(centres)
        unseen = _UNRESOLVED * self.accuracy.error
        lengths = detail(self.local.onsite, centres, np.hypot(*sides.T) / 2, self.quantum, unseen)
        small = combining.small_enough(middle, longest) & (longest < self.accuracy.longest) & (self.accuracy.error > 0)
        known = np.flatnonzero(np.isinf(lengths) | small & (longest < _SAMPLED * lengths))
        samples = np.repeat(middle[known, None], len(combining.NODES), axis=1)
        resolved, varying = np.ones(len(known), bool), np.flatnonzero(np.isfinite(lengths[known]))
        for rows in _chunks(varying):
            samples[rows] = self.local(centres[known[rows], None] + sides[known[rows], None] * combining.NODES)
            resolved[rows] = combining.unresolved(samples[rows]) < unseen
        return known[resolved], samples[resolved], small[known[resolved]]

    def _combine(self, kind: Keys, copies: Numbers, samples: Numbers, row: Keys) -> list[Combination]:
        """The combinations among the places that have a `row` of samples."""
        kinds, found = self.kinds, []
        places = np.flatnonzero(row >= 0)
        places = places[np.argsort(kind[places], kind="stable")]
        # Errors at many places partly cancel, so a place that stands for a small part of the area may err by more.
        parts = copies * kinds.sides[kind].prod(axis=1) / kinds.sides[-1].prod()
        allowed = self.accuracy.error / parts**0.25
        for which, start, count in zip(*np.unique(kind[places], return_index=True, return_counts=True), strict=True):
            if count >= combining.FEWEST:
                own = places[start : start + count]
                for c in combining.combinations(
                    samples[row[own]], allowed[own], kinds.sides[which], kinds.walled[which]
                ):
                    found.append(replace(c, sources=own[c.sources], members=own[c.members]))
        return found

    def leaves(self, kind: Keys, corner: Keys) -> tuple[Numbers, Keys, Keys]:
        """The weights of some leaves, where each one's start, and a number that equal leaves share."""
        counts = np.diff(self.kinds.first)[kind]
        weights, marks = [], []
        least = self.accuracy.least
        for own in _chunks(np.arange(len(kind))):
            leaf, element = spread(counts[own])
            rows = self.kinds.first[kind[own]][leaf] + element
            keys = (corner[own][leaf] + self.kinds.elements[rows])[:, None] + (0, *honeycomb.A_BONDS)
            energies = self.local(honeycomb.position(keys))
            hashes = _hash(np.column_stack([np.rint(energies / self.quantum), element]))
            marks.append(np.add.reduceat(hashes, np.flatnonzero(element == 0)))
            inverse = 1 / np.where(abs(energies[:, 0]) < least, least, energies[:, 0])
            weights.append(np.column_stack([inverse, -energies[:, 1:] * self.kinds.shares[rows]]).ravel())
        return np.concatenate(weights), 4 * (np.cumsum(counts) - counts), np.concatenate(marks)


def _chunks(indices: Keys) -> list[Keys]:
    return [indices[first : first + _CHUNK] for first in range(0, len(indices), _CHUNK)]


def _hash(rows: Numbers | Keys) -> Keys:
    """64 well-mixed bits for each row of whole numbers. Two of a million rows share them once in 4e7 trees."""
    mixed = np.zeros(len(rows), np.uint64)
    for column in rows.astype(np.int64).view(np.uint64).T:
        for multiplier in 0xBF58476D1CE4E5B9, 0x94D049BB133111EB:
            mixed = (mixed ^ (mixed >> np.uint64(29)) ^ column) * np.uint64(multiplier) + np.uint64(1)
    return mixed.view(np.int64)


def _distinct(rows: Keys) -> tuple[Keys, Keys]:
    """The first row with each content, and for each row the number of its content."""
    _, first, inverse = np.unique(_hash(rows), return_index=True, return_inverse=True)
    return first, inverse
