"""This machine's workers: how many fit, the processes themselves, and one BLAS thread for each."""

import contextlib
import importlib
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import loky
import psutil
import threadpoolctl

_IDLE_SECONDS = 60  # how long a process waits for the next sweep, with its lattice still planned
_PROCESS_BYTES = 200 * 2**20  # the interpreter and its libraries
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")

_lock = threading.Lock()
_blas_users = 0
_blas_limit: Any = None
_spare: dict[int, loky.ProcessPoolExecutor] = {}  # at most one, by its number of processes
_inherited: list[loky.ProcessPoolExecutor] = []


def count(wanted: int | None, worker_bytes: float) -> int:
    """How many workers to start: no more than are wanted, than there are cores, or than fit in memory."""
    cores = loky.cpu_count()
    fit = int(available_memory() // (worker_bytes + _PROCESS_BYTES)) if worker_bytes else cores
    return max(min(wanted or cores, cores, fit), 1)


def may_start_processes() -> bool:
    """False in a daemon process, such as a worker of `multiprocessing.Pool` or of Dask."""
    return not multiprocessing.current_process().daemon


def available_memory() -> int:
    """The bytes that can still be used, within the limits of a container or a batch job."""
    return min([psutil.virtual_memory().available, *_cgroup_room()])


def _cgroup_room() -> Iterator[int]:
    try:
        groups = [line.split(":", 2)[1:] for line in _OWN_CGROUPS.read_text().splitlines()]
    except OSError:  # not Linux
        return
    for controllers, name in groups:
        if not controllers:
            root, limit, used, cache = _CGROUPS, "memory.max", "memory.current", "inactive_file"
        elif "memory" in controllers.split(","):
            root, limit, used = _CGROUPS / "memory", "memory.limit_in_bytes", "memory.usage_in_bytes"
            cache = "total_inactive_file"
        else:
            continue
        group = Path(name.lstrip("/"))
        for folder in (root / part for part in (group, *group.parents)):
            with contextlib.suppress(OSError, ValueError):  # no such level here, or its limit is "max"
                room = int((folder / limit).read_text()) - int((folder / used).read_text())
                counters = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                yield room + int(counters.get(cache, 0))


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. The setting is the whole process's, so the last thread to leave restores it."""
    global _blas_users, _blas_limit
    importlib.import_module("scipy.linalg")  # SciPy has a BLAS of its own, and only a loaded one can be limited
    with _lock:
        if not _blas_users:
            _blas_limit = threadpoolctl.threadpool_limits(1, "blas")
        _blas_users += 1
    try:
        yield
    finally:
        with _lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limit.restore_original_limits()


@contextlib.contextmanager
def processes(size: int) -> Iterator[loky.ProcessPoolExecutor]:
    """Spawned processes for one sweep alone. They are kept for the next if all goes well, and killed if not."""
    with _lock:
        pool = _spare.pop(size, None)
        _dismiss()
    pool = pool or loky.ProcessPoolExecutor(
        size, timeout=_IDLE_SECONDS, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    if multiprocessing.parent_process():  # such a process cannot end before its own children have
        pool.shutdown()
        return
    with _lock:
        _dismiss()
        _spare[size] = pool


def _dismiss() -> None:
    while _spare:
        _spare.popitem()[1].shutdown()


def _forget_parent() -> None:
    """A forked child inherits the pool but not the thread that serves it, and perhaps a lock that is held."""
    global _lock
    _lock = threading.Lock()
    _inherited.extend(_spare.values())  # freeing a pool would tell the parent's thread to shut it down
    _spare.clear()
    loky.process_executor._threads_wakeups.clear()  # or the child would wait for that thread as it exits


if hasattr(os, "register_at_fork"):  # not on Windows
    os.register_at_fork(after_in_child=_forget_parent)


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    # loky takes a process that grows by 300 MB for a leak and replaces it, planned lattice and all.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = float("inf")

    def follow() -> None:
        with contextlib.suppress(psutil.Error):
            while psutil.Process(parent).status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)  # a parent that was killed cannot dismiss its workers

    threading.Thread(target=follow, daemon=True).start()
