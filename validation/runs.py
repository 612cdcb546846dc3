"""Sweeps of either model that save as they go. Rows that ask for the same sweep share its file."""

import hashlib
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr

import tmf
from tmf.device import description
from tmf.sweeps import workers

TOLERANCE = 1e-3  # in each T_ij; that is about 0.02 Ω on the paper's bar, in a third of the default's time


@dataclass(frozen=True)
class Runs:
    """Where the checkpoints are kept, and whether the rows take their quick form."""

    folder: Path
    quick: bool = False

    def quantum(self, device: tmf.Device, B: Any, **options: Any) -> xr.Dataset:
        """`tmf.quantum.transmission`, resumed."""
        options.setdefault("tolerance", TOLERANCE)
        file = self._file("quantum", device, options)
        # By default a short sweep would leave idle the workers that the last one started.
        return tmf.quantum.transmission(device, B, checkpoint=file, workers=workers.count(None, 0), **options)

    def classical(self, device: tmf.Device, B: Any, **options: Any) -> xr.Dataset:
        """`tmf.classical.transmission`, resumed. The quick form launches a tenth of the default rays."""
        if self.quick and "grid" not in options:
            options.setdefault("rays", 20_000)
        return tmf.classical.transmission(device, B, checkpoint=self._file("classical", device, options), **options)

    def forget(self) -> None:
        """Delete the checkpoints."""
        for file in self.folder.glob("*.checkpoint"):
            file.unlink()

    def _file(self, model: str, device: tmf.Device, options: dict[str, Any]) -> Path:
        identity = repr(
            (
                version("tmf"),
                description.to_json(device),
                sorted(item for item in options.items() if item[0] != "samples"),
            )
        )
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / f"{model}-{hashlib.sha256(identity.encode()).hexdigest()[:12]}.checkpoint"
