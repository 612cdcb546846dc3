"""Lithography masks: a `Device` from GDSII, OASIS or DXF, and a survey that helps to pick one."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

import shapely

from tmf.base import limits, units
from tmf.base.errors import TmfError, TmfWarning
from tmf.base.files import PathLike
from tmf.device.description import Device
from tmf.io import opening
from tmf.io.masks import formats
from tmf.io.masks.cell_tree import Layers
from tmf.io.masks.gate_layers import LayerGate
from tmf.io.masks.layer_roles import LayerRoles, check_overlap
from tmf.io.masks.surveys import Survey, describe


def read_layout(
    path: PathLike,
    *,
    mesa: Layers = None,
    contacts: Layers = None,
    etch: Layers = None,
    cell: str | None = None,
    at: Any = None,
    window: Any = None,
    names: Mapping[Any, Any] | None = None,
    unit: str | None = None,
    tolerance: units.Quantity = None,
    holes: bool | None = None,
    overlap: Literal["replace", "edge"] = "replace",
    gates: Mapping[str, Any] | None = None,
    **options: Any,
) -> Device:
    """Read a device from a GDSII, OASIS or DXF mask. This needs gdstk, or ezdxf for DXF.

    Each connected piece of metal on the graphene is one lead. Leads are numbered from 1, in the order of the contact
    layers and then clockwise from the left. One that bears a text on its own layer takes that as its name.

    Parameters
    ----------
    path : str or path
        The mask. Its format is told from its content.
    mesa, contacts, etch : layer or list of layers
        Where the graphene stays, where the metal is, and where the graphene is removed. Give `contacts`, and `mesa`
        or `etch` or both. A layer is (2, 1), "2/1" or 2 (every datatype), and in DXF its name.
    cell : str, optional
        The cell or block to read. By default the top one.
    at : (x, y), optional
        A point on the device, in µm, if the mask holds several.
    window : (x0, y0, x1, y1) or polygon, optional
        In µm. There is no graphene outside it. With `etch` alone it is the flake, and is needed unless the etch and
        the metal enclose the device.
    names : mapping of name to (x, y), optional
        A point in µm on the metal of each lead to name. These leads come first, in this order.
    unit : str, optional
        The unit of the drawing. By default the one that the file states; for DXF that is µm unless it states nm.
    tolerance : float or str, optional
        In µm. Narrower gaps are closed. By default 1.5 steps of the mask's grid, and at least 1.5 nm.
    holes : bool, optional
        Whether an outline of lines inside another on its layer is a hole. By default it is, with a warning.
    overlap : {"replace", "edge"}
        Whether metal takes the place of the graphene under it, or contacts it only at its etched edge. With "edge",
        metal across a strip does not cut it into separate devices, and metal that touches no edge is not a lead.
    gates : mapping of name to dict or Gate, optional
        A dict has the gate's ``layer`` and the options of `Gate`, as in ``{"top": {"layer": 4, "density": -4e11}}``.
        The gate is all the metal of that layer over the device; ``at``, a point in µm, picks one piece of it.
    **options
        `density` and any other option of `Device`.
    """
    with opened(path) as file:
        mask = formats.load(file, unit)
        check_overlap(overlap)
        if contacts is None or (mesa is None and etch is None):
            raise TmfError(f"Give the layers of contacts, and of mesa or etch.\n{describe(mask, cell, overlap)}")
        roles = LayerRoles.of(
            mask,
            cell,
            mesa,
            contacts,
            etch,
            window=window,
            tolerance=tolerance,
            holes=holes,
            overlap=overlap,
            gates=gates,
        )
        found = roles.pick(at)
        shapes = roles.gate_shapes(found)
        gates = {n: g.gate(n, shapes[n]) if isinstance(g, LayerGate) else g for n, g in roles.gates.items()}
        device = Device(found.mesa, roles.leads(found, names), overlap=overlap, gates=gates, **options)
    for doubt in roles.doubts(found, holes is None):
        warnings.warn(f"{file}: {doubt}", TmfWarning, stacklevel=2)
    return device


def survey(
    path: PathLike,
    *,
    mesa: Layers = None,
    contacts: Layers = None,
    etch: Layers = None,
    cell: str | None = None,
    window: Any = None,
    unit: str | None = None,
    overlap: Literal["replace", "edge"] = "replace",
) -> Survey:
    """List a mask's cells, layers and devices; print the result to pick one. The options are those of `read_layout`.

    With no layers given, each layer is tried as the mesa and as the etch, with each other as the contacts.
    """
    with opened(path) as file:
        mask = formats.load(file, unit)
        check_overlap(overlap)
        if mesa is None and contacts is None and etch is None:
            return describe(mask, cell, overlap)
        roles = LayerRoles.of(mask, cell, mesa, contacts, etch, window=window, overlap=overlap)
        return describe(mask, roles.cell, overlap, {roles.options: roles.devices})


@contextlib.contextmanager
def opened(path: PathLike) -> Iterator[Path]:
    """The checked path of a mask. Whatever goes wrong with its geometry is blamed on it."""
    file = opening.checked(path, limits.MASK_FILE_BYTES, "mask")
    with opening.blamed(file):
        try:
            yield file
        except shapely.errors.ShapelyError as error:
            raise TmfError(f"Its shapes are too tangled to merge ({error}). Merge them in the layout editor.") from None
