"""What a device asks of its material, and how a material is stored and read from a device file."""

import abc
import dataclasses
import difflib
import functools
import inspect
import json
import math
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from tmf.base.errors import TmfError, TmfWarning
from tmf.materials.fermi_surface import CIRCLE, FermiSurface, Sheet
from tmf.physics.graphene import E_OVER_HBAR

_KINDS: dict[str, type["Material"]] = {}
_LOPSIDED = 0.04  # of a contour's area; a measured contour misses its own image by less


class Material(abc.ABC):
    """A band, as the billiard sees it. Densities are in cm⁻² and negative for holes, and energies are in meV.

    A material is a frozen dataclass, with ``eq=False``, whose fields are its constructor's arguments. Its name in lower
    case is its kind in a device file. It needs `valleys`, `fermi_energy`, and its `fermi_surface`, or if it is
    `circular` its `density`.
    """

    valleys: int  # the copies of the Fermi contour, apart from spin
    circular: ClassVar[bool] = False  # whether the contour is one circle at every energy
    rigid: ClassVar[bool] = False  # whether the contour only grows with the density, and keeps its shape
    has_band: ClassVar[bool] = True  # if not, its energies are mere labels of densities, and are never shown

    def __init_subclass__(cls) -> None:
        _KINDS[cls.__name__.lower()] = cls

    @abc.abstractmethod
    def fermi_energy(self, density: Any) -> Any:
        """ε_F at each density."""

    def density(self, energy: Any) -> Any:
        """The density at each Fermi energy, by default from the areas of the contours."""
        return np.vectorize(lambda level: self.fermi_surface(level).density, [float])(energy)[()]

    def fermi_surface(self, energy: float) -> FermiSurface:
        """The contours at one energy, in the crystal's own axes. By default the circle that holds the `density`."""
        radius = self.wave_number(energy)
        sheet = radius * (CIRCLE if self.density(energy) > 0 else CIRCLE.conjugate())
        return FermiSurface((sheet,), (self.valleys,)) if radius else FermiSurface((), ())

    def wave_number(self, energy: Any) -> Any:
        """k_F in 1/µm at each energy: the radius of the circle that holds as many carriers."""
        return np.sqrt(2 * math.pi * np.abs(self.density(energy)) * 1e-8 / self.valleys)

    def curvature(self, B: Any, energy: Any) -> Any:
        """±eB/ħk_F in 1/µm, positive where the carriers turn anticlockwise. The density must not be zero."""
        return E_OVER_HBAR * B * np.sign(self.density(energy)) / self.wave_number(energy)

    def energy_range(self, fermi_energy: float) -> tuple[float, float]:
        """The energies round this one between which the material is described."""
        return -math.inf, math.inf

    def has_states(self, energy: Any, fermi_energy: float) -> Any:
        """Whether a sample with this Fermi energy has states at each energy. It has none in a gap or past its band."""
        return np.vectorize(lambda level: bool(self.fermi_surface(level).sheets), [bool])(energy)

    @functools.cached_property
    def _text(self) -> str:
        return json.dumps(to_plain(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Material) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    def __reduce__(self) -> tuple[Any, ...]:
        return from_plain, (to_plain(self),)


def warn_if_lopsided(material: Material, energy: float) -> None:
    """Warn, from a constructor, of a user's contour that is left without its image under time reversal."""
    if material.valleys % 2 and not FermiSurface.of(_one_valley(material, energy), 1).repeats(180, _LOPSIDED):
        warnings.warn(
            f"The contour is not its own image under k → −k, so with valleys={material.valleys} it breaks time "
            "reversal, and T_ij(B) differs from T_ji(−B). If its image is filled too, give valleys=2.",
            TmfWarning,
            stacklevel=3,
        )


def _one_valley(material: Material, energy: float) -> tuple[Sheet, ...]:
    sheets = material.fermi_surface(energy).sheets
    return sheets[: len(sheets) // min(material.valleys, 2)]


def to_plain(material: Any) -> dict[str, Any]:
    """A material as data that JSON can hold."""
    values = {field.name: _lists(getattr(material, field.name)) for field in dataclasses.fields(material)}
    return {"kind": type(material).__name__.lower(), **values}


def from_plain(table: Any) -> Material:
    """The material that `to_plain` or a device file describes: a kind with that kind's arguments, or a kind alone."""
    if not isinstance(table, str | Mapping):
        raise TmfError(f'material must be like "bilayer" or {{ kind = "parabolic", mass = 0.067 }}, not {table!r:.80}.')
    given = {"kind": table} if isinstance(table, str) else dict(table)
    kinds = ", ".join(sorted(_KINDS))
    if "kind" not in given:
        raise TmfError(f'The material needs a kind, such as kind = "bilayer". The kinds are {kinds}.')
    if (kind := str(given.pop("kind")).strip().lower()) not in _KINDS:
        raise TmfError(f"There is no material {kind!r:.80}.{_suggestion(kind, _KINDS)} The kinds are {kinds}.")
    accepted = inspect.signature(_KINDS[kind]).parameters
    for key in given:
        if key not in accepted:
            raise TmfError(
                f"The material {kind} has no key {key!r:.80}.{_suggestion(key, accepted)} It takes "
                f"{', '.join(accepted)}. A key of the whole device must come before the first [table] of the file."
            )
    if missing := [key for key, about in accepted.items() if about.default is about.empty and key not in given]:
        raise TmfError(f"The material {kind} needs {' and '.join(missing)}.")
    return _KINDS[kind](**given)


def _suggestion(word: str, known: Mapping[str, Any]) -> str:
    return "".join(f" Did you mean {match!r}?" for match in difflib.get_close_matches(word[:80], known, 1))


def _lists(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_lists(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
