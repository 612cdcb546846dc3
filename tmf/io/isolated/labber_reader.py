"""The channels of a Labber log.

``Data/Data`` is first step × channel × all other steps, and ``Data/Channel names`` names its channels. A complex one
takes two of them. A channel that gives a whole vector at each step is in ``Traces``, as sample × part × step. A log
that was run again has the same groups once more under ``Log_2``, ``Log_3`` and so on.
"""

import re
from typing import Any

import numpy as np


def read(path: str, kind: str, most_values: int) -> tuple[dict[str, Any], list[Any]]:
    """A description of each channel, and their values in the order of measurement."""
    import h5py

    root = h5py.File(path)
    again = sorted((name for name in root if re.fullmatch(r"Log_\d+", name)), key=lambda name: int(name[4:]))
    logs = [log for log in (root, *(root[name] for name in again)) if "Data/Data" in log]
    if not logs:
        return {"refusal": "This Labber file holds the set-up of a measurement, but no data."}, []
    count = sum(log["Data/Data"].size + sum(each.size for each in log.get("Traces", {}).values()) for log in logs)
    if count > most_values:
        return {"variables": [], "count": int(count)}, []
    units = {}
    for channel in root["Channels"][()] if "Channels" in root else ():
        stated = (text(channel[key]) for key in ("unitPhys", "unitInstr") if key in channel.dtype.names)
        units[text(channel["name"])] = next(filter(None, stated), "")
    runs = [with_vectors(scalars(log), log, units) for log in logs]
    variables, arrays = [], []
    for name in dict.fromkeys(name for run in runs for name in run):
        shape = max(run[name].shape[1:] for run in runs if name in run)
        parts = [padded(run.get(name), (steps(log), *shape)) for run, log in zip(runs, logs, strict=True)]
        values = np.concatenate(parts)
        about = {"name": name, "unit": units.get(name, ""), "label": "", "complex": np.iscomplexobj(values)}
        variables.append(
            {**about, "dimensions": ["step", *(f"{size} samples" for size in shape)], "shape": values.shape}
        )
        arrays += [values.real, values.imag] if about["complex"] else [values]
    return {"variables": variables, "count": sum(array.size for array in arrays)}, arrays


def text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def steps(log: Any) -> int:
    first, _, others = log["Data/Data"].shape
    return int(first * others)


def scalars(log: Any) -> dict[str, Any]:
    data, found = log["Data/Data"][()], dict[str, Any]()
    for index, channel in enumerate(log["Data/Channel names"][()]):
        name, values = text(channel["name"]), data[:, index].T.ravel()
        found[name] = found[name] + 1j * values if text(channel["info"]) == "Imaginary" else values
    return found


def with_vectors(found: dict[str, Any], log: Any, units: dict[str, str]) -> dict[str, Any]:
    """Add each vector and its abscissa to `found`, as step × sample, and the abscissa's unit to `units`."""
    traces = log.get("Traces", {})
    for name, stored in traces.items():
        if stored.ndim != 3 or not stored.size:
            continue
        parts, sample = stored[()].transpose(1, 2, 0), np.arange(len(stored))
        is_complex = bool(stored.attrs.get("complex", False))
        values = parts[0] + 1j * parts[1] if is_complex else parts[0]
        length = traces[f"{name}_N"][()].reshape(-1, 1) if f"{name}_N" in traces else len(sample)
        found[name] = np.where(sample < length, values, np.nan)
        if len(parts) > 1 + is_complex:
            x = parts[-1]
        else:
            start, step = traces[f"{name}_t0dt"][()].T[:, :, None]
            x = np.broadcast_to(start + step * sample, values.shape)
        label = text(stored.attrs.get("x, name", "x"))
        if not np.array_equal(found.get(label, x), x):
            label = f"{name}: {label}"
        found[label], units[label] = x, text(stored.attrs.get("x, unit", ""))
    return found


def padded(values: Any, shape: tuple[int, ...]) -> Any:
    """`values` with NaN for what a run did not measure."""
    if values is None:
        return np.full(shape, np.nan)
    missing = [(0, whole - size) for whole, size in zip(shape, values.shape, strict=True)]
    return np.pad(values.astype(np.result_type(values, float)), missing, constant_values=np.nan)
