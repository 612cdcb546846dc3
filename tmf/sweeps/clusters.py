"""Dask clusters: the memory that their workers need, and noticing when none of them is running."""

import time
import warnings
from typing import Any

from tmf.base.errors import TmfWarning

_SPILLS_AT = 0.6  # of its memory limit; a worker pauses at 0.8, and for good if it holds nothing that it can spill
_DASK_BYTES = 150e6  # a worker's own modules and buffers
_POLL_SECONDS = 5.0


def memory_limit(worker_bytes: float) -> float:
    """The limit, in bytes, under which a Dask worker with one thread keeps running."""
    return (worker_bytes + _DASK_BYTES) / _SPILLS_AT


class Watch:
    """Warns each time that a sweep is left with no running worker. It does nothing for any executor but Dask's."""

    def __init__(self, executor: Any, worker_bytes: float) -> None:
        is_dask = type(executor).__module__.startswith("distributed.")
        self._client = getattr(executor, "_client", None) if is_dask else None
        self._worker_bytes, self._due, self._stalled = worker_bytes, 0.0, False

    def __call__(self) -> None:
        """Look at the workers, unless that was done a moment ago."""
        if self._client is None or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _POLL_SECONDS
        try:
            workers = self._client.sync(self._client.scheduler.identity, callback_timeout=_POLL_SECONDS)["workers"]
        except (OSError, RuntimeError, AttributeError):  # a lost scheduler fails the tasks, and they say so
            return
        states = [worker.get("status", "running") for worker in workers.values()]
        if "running" not in states and not self._stalled:
            warnings.warn(self._advice(paused="paused" in states), TmfWarning, stacklevel=1)
        self._stalled = "running" not in states

    def _advice(self, *, paused: bool) -> str:
        if not paused:
            return "No Dask worker is running. The sweep waits until one joins."
        least = f"at least {memory_limit(self._worker_bytes) / 1e9:.1f}GB" if self._worker_bytes else "more"
        return (
            "No Dask worker is running: all have paused at 80 % of their memory limit, and the sweep waits. Start "
            f"workers with one thread each and a --memory-limit of {least}."
        )
