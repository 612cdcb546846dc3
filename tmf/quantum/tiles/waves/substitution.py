"""One step down: from the amplitudes that a tile keeps to those of its halves, or of a leaf's atoms."""

from collections.abc import Iterator

import numpy as np

from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.atoms import Atoms
from tmf.quantum.tiles.waves import forms
from tmf.quantum.tiles.waves.layers import Complex, Layer, Numbers, Solver, Waves

_BONDS = honeycomb.position(np.array(honeycomb.A_BONDS)) - honeycomb.position(0)  # from an element to its neighbours


def halves(solver: Solver, layer: Layer, waves: Waves) -> Iterator[Waves]:
    """The waves in each half of an opened tile. This undoes the kernel's work on it, last step first."""
    program, step = solver.program, solver.program.steps[waves.step]
    front = _front(layer, waves, step["span"])
    flat = front.reshape(len(front), -1).view(float)
    for fold in program.folds[step["first_fold"] :][: step["folds"]]:
        at = fold["matrix_at"]
        _unfold(flat, fold, program.numbers[at:] if at >= 0 else solver.attached.data[-1 - at :])
    assert layer.halves is not None
    for side, link in enumerate(program.links[step["first_link"] :][: step["links"]]):
        if link["half"] >= 0:
            amplitudes = front.take(program.indices[link["into_at"] :][: link["height"]], axis=0)
            flux = program.numbers[link["flux_at"] :][: link["height"]]
            if solver.unit and flux.any():
                amplitudes *= np.exp(1j * solver.unit * flux)[:, None, None]
            yield Waves(int(link["half"]), layer.halves[waves.tiles, side], waves.corners + link["shift"], amplitudes)


def atoms(solver: Solver, body: Atoms, layer: Layer, waves: Waves) -> Iterator[tuple[Numbers, Numbers]]:
    """The points of an opened leaf, and at each its current times its length and its carriers: bonds, then atoms."""
    program, step = solver.program, solver.program.steps[waves.step]
    elements, front = program.elements(waves.step), _front(layer, waves, step["span"])
    rows = program.indices[step["rows_at"] :][: 3 * len(elements)].reshape(-1, 3)
    phases = np.exp(1j * solver.unit * program.numbers[step["flux_at"] :][: rows.size]).reshape(-1, 3) * (rows >= 0)
    near = front[rows] * phases[..., None, None]  # element × bond × place × state
    assert layer.weights is not None
    on_elements = near.sum(axis=1) * layer.weights[waves.tiles].T[..., None]
    outflow = 2 * _overlap(1j * on_elements[:, None], -near)
    keys = elements[:, None] + waves.corners
    places = honeycomb.position(keys)
    amounts = np.zeros((*outflow.shape, 3))
    amounts[..., :2] = outflow[..., None] * _BONDS[:, None]
    yield (places[:, None] + _BONDS[:, None] / 2).reshape(-1, 2), amounts.reshape(-1, 3)

    # A site on the border is shared with other leaves, each of which takes a part for each of its own bonds.
    used, bond, own = np.unique(rows, return_index=True, return_counts=True)
    element, bond = np.divmod(bond[used >= 0], 3)
    sites = keys[element] + np.array(honeycomb.A_BONDS)[bond, None]
    shares = np.ones(sites.shape)
    border = sites[step["inner"] :]
    bonds = body.holds(honeycomb.neighbours(border.ravel())).sum(axis=1).reshape(border.shape)
    shares[step["inner"] :] = own[used >= 0][step["inner"] :, None] * body.holds(border) / bonds
    on_sites = front[used[used >= 0]]
    carriers = np.concatenate([_overlap(on_elements, on_elements), shares * _overlap(on_sites, on_sites)])
    points = np.concatenate([places, honeycomb.position(sites)]).reshape(-1, 2)
    yield points, carriers.reshape(-1, 1) * (0, 0, 1)


def spread(boxes: Numbers, corners: honeycomb.Keys, values: Numbers) -> tuple[Numbers, Numbers]:
    """The values of some cells at each corner, shared evenly among 3 × 3 points in each cell."""
    within = np.stack(np.meshgrid([-1, 0, 1], [-1, 0, 1]), axis=-1).reshape(-1, 2) / 3
    points = (boxes[:, None, 0] + boxes[:, None, 1] * within).reshape(-1, 2) + forms.offsets(corners)[:, None]
    return points.reshape(-1, 2), np.repeat(values.reshape(-1, 3) / len(within), len(within), axis=0)


def _overlap(first: Complex, second: Complex) -> Numbers:
    """Re Σ conj(first) second over the states."""
    return np.einsum("...i,...i->...", first.view(float), second.view(float))


def _front(layer: Layer, waves: Waves, span: int) -> Complex:
    """All the unknowns of a tile, and zeros in its spare rows."""
    assert layer.rows is not None
    (_, inner, unknowns), x = layer.rows.shape, waves.amplitudes
    front = np.empty((span, *x.shape[1:]), complex)
    front[inner:unknowns], front[unknowns:] = x, 0
    if not inner or not len(x):
        front[:inner] = 0
    elif len(layer.rows) == 1 or not np.ptp(waves.tiles):
        own, coupling = np.hsplit(layer.rows[waves.tiles[0]], [inner])
        result, columns = front[:inner].reshape(inner, -1), front[inner:unknowns].reshape(len(x), -1)
        if columns.shape[1] < len(x):
            result[:] = np.linalg.solve(own, -(coupling @ columns))
        else:
            np.matmul(np.linalg.solve(own, -coupling), columns, out=result)
    else:
        tiles, back = np.unique(waves.tiles, return_inverse=True)
        solved = np.linalg.solve(layer.rows[tiles, :, :inner], -layer.rows[tiles, :, inner:])
        front[:inner] = (solved[back] @ x.transpose(1, 0, 2)).transpose(1, 0, 2)
    return front


def _unfold(front: Numbers, fold: np.void, numbers: Numbers) -> None:
    """From the functions of a piece, in place, to the smaller parts in which the halves hold it."""
    size, count = fold["functions"], fold["dropped"]
    own, extra = front[fold["row"] :][:size], front[fold["spare"] :][:count]
    if fold["reflects"]:
        V, W = (
            numbers[: size * count].reshape(size, count),
            numbers[size * count :][: size * count].reshape(count, size),
        )
        if fold["square"]:
            own += V @ extra
        extra += W @ own
        own += V @ extra
    else:
        folded = np.concatenate([own, extra]) if fold["square"] else own
        parts = numbers[: (size + count) * len(folded)].reshape(size + count, len(folded)) @ folded
        own[:], extra[:] = parts[:size], parts[size:]
