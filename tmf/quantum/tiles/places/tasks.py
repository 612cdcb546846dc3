"""A tree of places as work for the kernel: in depth-first order, so that few complements are held at one time."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from tmf.quantum.lattice.atoms import spread
from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.tiles.places.combining import Combination
from tmf.quantum.tiles.places.tree import Tree
from tmf.quantum.tiles.program import Program
from tmf.quantum.tiles.tables import Table

_BATCH_NUMBERS = 300_000  # in the complements that are combined at once: enough for a quick product, and few to hold
_FLOPS_PER_CALL = 5e9  # Python sees Ctrl-C only between calls of the kernel


@dataclass(frozen=True, eq=False)
class Batch:
    """Members of a combination, whose complements are stored end to end."""

    combination: Combination
    members: Keys  # rows of its weights
    home: int
    kept: int  # unknowns of each
    sources: Keys  # their homes, which hold until the first batch
    last: bool


@dataclass(frozen=True, eq=False)
class Tasks:
    """The rows of a plan's tables, repeated for each solved place, and the batches that come between them."""

    order: list[Table | Batch]
    links: Table
    roots: list[tuple[int, int]]  # the home of each, and the unknowns that it keeps
    store_size: int
    flops: float

    @staticmethod
    def of(program: Program, step: Keys, tree: Tree) -> "Tasks":
        """Lay out a tree. `step` is the step of each place, and the leaves' weights follow the leads' data."""
        kept = (program.steps["unknowns"] - program.steps["inner"])[step]
        time = _depth_first(tree)
        slot, solved = np.zeros(len(step), np.int64), np.ones(len(step), bool)
        batches: list[tuple[Combination, Keys, bool]] = []
        flops = 0.0
        for combination in tree.combinations:
            members, size = combination.members, int(kept[combination.members[0]])
            parts = math.ceil(len(members) / max(_BATCH_NUMBERS // max(size, 1) ** 2, 32))
            for part, rows in enumerate(np.array_split(np.argsort(time[members]), parts)):
                time[members[rows]], slot[members[rows]] = time[members[rows[0]]], np.arange(len(rows))
                batches.append((combination, rows, part == parts - 1))
            solved[members] = False
            flops += combination.flops(size)
        # From here on, a time is the number of a task: one solved place, or one batch.
        time = np.unique(time, return_inverse=True)[1]
        homes, store_size = _homes(np.bincount(time, kept**2), _last_uses(tree, time))
        home = homes[time] + slot * kept**2

        places = np.flatnonzero(solved)
        places = places[np.argsort(time[places])]
        steps = program.steps[step[places]]
        owner, number = spread(steps["links"])
        links, halves = program.links[steps["first_link"][owner] + number], tree.halves[places]
        links["source"][links["half"] >= 0] = home[halves[halves >= 0]]
        steps["home"], steps["first_link"] = home[places], np.cumsum(steps["links"]) - steps["links"]
        steps["weights_at"] = np.where(tree.weights_at < 0, 0, -1 - program.lead_size - tree.weights_at)[places]

        timed: list[tuple[int, Table | Batch]] = []
        for combination, rows, last in batches:
            first = combination.members[rows[0]]
            batch = Batch(combination, rows, int(home[first]), int(kept[first]), home[combination.sources], last)
            timed.append((time[first], batch))
        work = np.cumsum(program.flops[step[places]])
        starts = np.flatnonzero(
            (np.diff(time[places], prepend=-2) > 1) | (np.diff(work // _FLOPS_PER_CALL, prepend=0) > 0)
        )
        timed += zip(time[places[starts]], np.split(steps, starts[1:]), strict=True)
        roots = list(zip(home[tree.roots].tolist(), kept[tree.roots].tolist(), strict=True))
        return Tasks(
            [task for _, task in sorted(timed, key=lambda pair: pair[0])], links, roots, store_size, flops + work[-1]
        )


def _depth_first(tree: Tree) -> Keys:
    """When each place is done. A member of a combination waits for its sources."""
    count = len(tree.kind)
    needs: list[list[int]] = tree.halves.tolist()
    for combination in tree.combinations:
        for member in combination.members.tolist():
            needs[member] = [len(needs)]
        needs.append(combination.sources.tolist())
    time, clock = [0] * len(needs) + [1], 0  # the last entry is for the half −1

    def visit(place: int) -> None:
        nonlocal clock
        for other in needs[place]:
            if not time[other]:
                visit(other)
        clock = time[place] = clock + 1

    for root in tree.roots.tolist():
        if not time[root]:
            visit(root)
    return np.array(time[:count])


def _last_uses(tree: Tree, time: Keys) -> Keys:
    """For each task, the last one that reads what it stored."""
    last = np.arange(time.max() + 1)
    place, side = np.nonzero(tree.halves >= 0)
    np.maximum.at(last, time[tree.halves[place, side]], time[place])
    for combination in tree.combinations:
        np.maximum.at(last, time[combination.sources], time[combination.members].min())
    last[time[tree.roots]] = len(last)
    return last


def _homes(sizes: Keys, last_uses: Keys) -> tuple[Keys, int]:
    """Where each task stores its result. Room is used again, by a result of about its size, once nothing needs it."""
    rooms: list[int] = np.ceil(2 ** (np.ceil(2 * np.log2(np.maximum(sizes, 16))) / 2)).astype(int).tolist()
    leaving = np.argsort(last_uses, kind="stable")
    gone = np.searchsorted(last_uses[leaving], np.arange(len(rooms))).tolist()
    free: dict[int, list[int]] = defaultdict(list)
    homes: list[int] = []
    end, order = 0, leaving.tolist()
    for room, first, last in zip(rooms, [0, *gone], gone, strict=False):
        for task in order[first:last]:
            free[rooms[task]].append(homes[task])
        if free[room]:
            homes.append(free[room].pop())
        else:
            homes.append(end)
            end += room
    return np.array(homes), end
