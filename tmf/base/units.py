"""Conversion of users' quantities to the plain numbers used inside: µm, T, K, meV, cm⁻², degrees, Ω and A."""

import functools
import math
import numbers
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError

Quantity = Any
"""A bare number in the default unit, a string such as "370 nm", a pint quantity, or a DataArray with units."""

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?\b)\s*(.*?)\s*", re.I | re.S)
# Pint evaluates what it is given, so it only sees plain unit names with small powers.
_UNIT = re.compile(r"(?:1?\s*/\s*)?[^\W\d]{1,20}(?:\^-?\d)?")
_SPELLINGS = str.maketrans({"−": "-", "⁻": "^-", "²": "2", "μ": "u", "µ": "u", "Ω": "ohm", "\u2126": "ohm"})
_TESLA = {"G": 1e-4, "Oe": 1e-4, "gauss": 1e-4, "oersted": 1e-4, "kG": 0.1, "kOe": 0.1, "kilogauss": 0.1}
# For these units letter case cannot matter: no one means megametres. It does for mT, meV and mΩ.
_CASELESS = {"nm", "um", "mm", "cm", "micron", "microns", "deg", "degree", "degrees", "rad", "ohm", "tesla", "kelvin"}
_SHOWN = {"um": "µm", "cm^-2": "cm⁻²", "degree": "degrees", "ohm": "Ω", "dimensionless": "plain units"}


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _pint_name(text: str) -> str:
    name = text.replace("**", "^").replace("°C", "degC").replace("°", "deg").replace("Å", "angstrom")
    name = re.sub(r"(?<=[A-Za-z])(-?\d)$", r"^\1", name.translate(_SPELLINGS).replace("Ohm", "ohm"))
    name = re.sub(r"[A-Za-z]+", lambda word: word[0].lower() if word[0].lower() in _CASELESS else word[0], name)
    return "1" + name if name.startswith("/") else name


def _from_unit(magnitude: Any, given: str, unit: str, name: str) -> Any:
    spelt = _pint_name(given)
    if spelt == unit:
        return magnitude
    if unit == "T" and spelt in _TESLA:  # pint keeps the Gaussian units apart from SI
        return magnitude * _TESLA[spelt]
    refusal = TmfError(f"{name} is given in {given!r}, which is not a unit that converts to {_SHOWN.get(unit, unit)}.")
    if not _UNIT.fullmatch(spelt):
        raise refusal
    try:
        return _registry().Quantity(magnitude, spelt).to(unit).magnitude
    except Exception:  # pint raises many unrelated types for a name that it does not know
        raise refusal from None


def _plain(value: Quantity, unit: str, name: str) -> Any:
    shown = _SHOWN.get(unit, unit)
    if isinstance(value, str):
        match = _NUMBER.fullmatch(value.replace("−", "-")) if len(value) < 100 else None
        if not match:
            raise TmfError(f"{name} is {value[:100]!r}. Give a number in {shown}, or a number and its unit.")
        return _from_unit(float(match[1]), match[2], unit, name) if match[2] else float(match[1])
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        return _from_unit(np.asarray(value.magnitude, float), f"{value.units:C}", unit, name)
    if hasattr(value, "dims") and hasattr(value, "dtype"):  # a DataArray, which names its unit in an attribute
        if hasattr(value.data, "magnitude"):
            return _plain(value.data, unit, name)
        given, value = str(value.attrs.get("units", "")).strip(), _plain(value.values, unit, name)
        return _from_unit(np.asarray(value, float), given, unit, name) if given else value
    if isinstance(value, list | tuple):
        return [_plain(item, unit, name) for item in value]
    if isinstance(value, int) and abs(value) > 1e300:
        raise TmfError(f"{name} is too large to be a number in {shown}.")
    if np.asarray(value).dtype.kind not in "iuf":
        raise TmfError(f"{name} is {value!r}. Give a number in {shown}, or a number and its unit.")
    return value


def array(value: Quantity, unit: str, name: str, *, infinite: bool = False) -> NDArray[np.float64]:
    """Numbers in `unit`, in the shape of `value`, and finite unless `infinite`. `name` is what an error calls them."""
    plain = _plain(value, unit, name)
    try:
        result = np.array(plain, float)
    except ValueError:
        raise TmfError(f"{name} has rows of unequal length.") from None
    if (bad := np.isnan(result) if infinite else ~np.isfinite(result)).any():
        raise TmfError(f"{name} must be finite, but holds {result[bad].flat[0]}.")
    return result


def number(value: Quantity, unit: str, name: str, *, infinite: bool = False) -> float:
    """One number in `unit`. It must be finite, or with `infinite` at least not NaN."""
    plain = _plain(value, unit, name)
    if isinstance(plain, list) or np.ndim(plain):
        raise TmfError(f"{name} must be a single number, not a list of them.")
    if math.isnan(plain) or not (infinite or math.isfinite(plain)):
        raise TmfError(f"{name} must be finite, not {plain}.")
    return float(plain)


def positive(value: Quantity, unit: str, name: str, *, infinite: bool = False) -> float:
    """One number above zero, in `unit`."""
    result = number(value, unit, name, infinite=infinite)
    if result <= 0:
        raise TmfError(f"{name} must be positive, not {result:g}.")
    return result


def factor(given: str, unit: str, name: str) -> float:
    """How many of `unit` make one `given`."""
    if not isinstance(given, str):
        raise TmfError(f"{name} must be the name of a unit, such as {unit!r}, not {given!r}.")
    return float(_from_unit(1.0, given.strip(), unit, name))


def ratio(value: Any, name: str, low: float, high: float = math.inf) -> float:
    """A finite number without a unit, from `low` to `high`."""
    value = _spelt_out(value)
    if not _is_number(value) or not low <= value <= min(high, 1e300):
        accepted = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise TmfError(f"{name} must be a number {accepted}, not {value!r}.")
    return float(value)


def count(value: Any, name: str, low: int = 1) -> int:
    """A whole number of at least `low`. 2e5 is accepted for 200000."""
    value = _spelt_out(value)
    if not _is_number(value) or not low <= value < 2**63 or value % 1:
        raise TmfError(f"{name} must be a whole number of at least {low}, not {value!r}.")
    return int(value)


def _spelt_out(value: Any) -> Any:
    """A bare number that is written as text, as that number. Anything else is left as it is."""
    match = isinstance(value, str) and len(value) < 100 and _NUMBER.fullmatch(value.replace("−", "-"))
    if not match or match[2]:
        return value
    return int(match[1]) if match[1].isdecimal() else float(match[1])


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
