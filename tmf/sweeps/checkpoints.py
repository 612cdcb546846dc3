"""The file in which a sweep keeps its finished points.

After a header, each line is a CRC-32 and a JSON record: a model's identity, or one point's values. Lines are only
ever appended, so a crash can spoil no more than the last, and a spoilt line is just a point to compute again.

A correction that makes stored points wrong gives the identity a ``revision``, with a ``number`` and a ``reason``.
Points of another revision stay in the file, but are computed again.
"""

import contextlib
import json
import os
import re
import time
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.base import files
from tmf.base.errors import TmfError, TmfWarning

FORMAT_VERSION = 1
Point = tuple[float, ...]

_HEADER = b"tmf checkpoint, format %d\n" % FORMAT_VERSION
_SYNC_SECONDS = 1.0  # what a power cut can cost; a killed process costs nothing


class Checkpoint:
    """One model's part of a checkpoint file. Making it checks the file, and reads its points into `done`."""

    def __init__(self, path: files.PathLike, identity: Mapping[str, Any]) -> None:
        self.path = files.as_path(path, "checkpoint")
        self.done: dict[Point, NDArray[np.float64]] = {}
        identity = json.loads(files.as_json(identity))
        self._model, self._reason = identity.get("model"), identity.get("revision", {}).pop("reason", "")
        # Each point names its whole identity, so it is never taken for another run's, whatever else is spoilt.
        self._run = f"{zlib.crc32(json.dumps(identity, sort_keys=True).encode()):08x}"
        self._synced = time.monotonic()
        known = self._read(identity)
        self._append([] if known else [{"run": self._run, "identity": identity}])

    def add(self, finished: Mapping[Point, NDArray[np.float64]]) -> None:
        """Keep some finished points."""
        self._append({"run": self._run, "point": point, "values": values} for point, values in finished.items())

    def _read(self, identity: dict[str, Any]) -> bool:
        """Fill `done`, and say whether the file holds this identity already."""
        known, outdated, stale = False, set(), 0
        for record in _records(self.path):
            if "identity" in record:
                if self._is_outdated(record["identity"], identity):
                    outdated.add(record["run"])
                self._check(record["identity"], identity)
                known |= record["run"] == self._run
            elif record["run"] == self._run:
                self.done[tuple(record["point"])] = np.array(record["values"], float)
            else:
                stale += record["run"] in outdated
        if stale and not known:
            reason = self._reason or "They come from another version of tmf."
            message = f"The {stale:,} {self._model} points in {self.path} are computed again. {reason}"
            warnings.warn(message, TmfWarning, stacklevel=1)
        return known

    def _is_outdated(self, stored: dict[str, Any], identity: dict[str, Any]) -> bool:
        old, new = (side.get("revision", {}).get("number", 0) for side in (stored, identity))
        return stored.get("model") == self._model and old != new

    def _check(self, stored: dict[str, Any], identity: dict[str, Any]) -> None:
        # Two models, or two revisions, share a file if they share the device.
        if stored.get("model") != self._model or self._is_outdated(stored, identity):
            stored, identity = {"device": stored.get("device")}, {"device": identity.get("device")}
        if changes := list(_differences(stored, identity, "")):
            raise TmfError(
                f"The checkpoint {self.path} belongs to another run: {'; '.join(changes[:4])}. "
                "Use another path, or delete the file to start again."
            )

    def _append(self, records: Iterable[dict[str, Any]]) -> None:
        texts = [files.as_json(record).encode() for record in records]
        advice = "The points that it holds are safe, and the same call will go on from them."
        with files.reporting("write the checkpoint", self.path, advice), self.path.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            start = {b"": _HEADER, b"\n": b""}.get(file.read(1), b"\n")  # the file may be gone, or end in a cut line
            file.write(start + b"".join(b"%08x %s\n" % (zlib.crc32(text), text) for text in texts))
            file.flush()
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(file.fileno())
                self._synced = time.monotonic()


def holds_points(path: files.PathLike) -> bool:
    """Whether there is a checkpoint at `path` with a finished point in it."""
    file = files.as_path(path, "checkpoint")
    with contextlib.suppress(TmfError):
        return file.is_file() and any("point" in record for record in _records(file))
    return False


def _records(path: Path) -> Iterator[dict[str, Any]]:
    """The sound records of a checkpoint, which is started if there is none."""
    with files.reporting("read the checkpoint", path):
        if not path.is_file() or (path.stat().st_size < len(_HEADER) and _HEADER.startswith(path.read_bytes())):
            files.write(path, _HEADER)
        with path.open("rb") as file:
            header = re.fullmatch(rb"tmf checkpoint, format (\d+)\r?\n", file.readline(100))
            if not header:
                raise TmfError(f"{path} is not a tmf checkpoint, and is left as it is. Use another path.")
            if int(header[1]) > FORMAT_VERSION:
                raise TmfError(
                    f"The checkpoint {path} has format {int(header[1])}, from a newer tmf. "
                    f"This one reads up to format {FORMAT_VERSION}: upgrade tmf to resume it."
                )
            for line in file:
                checksum, _, text = line.strip().partition(b" ")
                if text and checksum == b"%08x" % zlib.crc32(text):
                    yield json.loads(text)


def _differences(stored: Any, wanted: Any, name: str) -> Iterator[str]:
    if name == "device" and isinstance(stored, str) and isinstance(wanted, str) and stored[:1] == wanted[:1] == "{":
        stored, wanted = json.loads(stored), json.loads(wanted)
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in {**stored, **wanted}:
            label = f"the device's {key}" if name == "device" else key
            yield from _differences(stored.get(key), wanted.get(key), label)
    elif stored != wanted:
        short = max(len(repr(stored)), len(repr(wanted))) < 40
        yield f"{name} was {stored!r} and is now {wanted!r}" if short else f"{name} changed"
