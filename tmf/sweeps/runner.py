"""Running one job at many points: here, on local workers or on any executor, with progress and a checkpoint."""

import collections
import concurrent.futures as futures
import contextlib
import queue
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmf.base import activity, units
from tmf.base.errors import TmfError
from tmf.base.files import PathLike
from tmf.sweeps import clusters, progress
from tmf.sweeps import workers as local
from tmf.sweeps.axes import check_points
from tmf.sweeps.checkpoints import Checkpoint, Point

if TYPE_CHECKING:
    from distributed import Client

    Executor = futures.Executor | Client

Job = Callable[[Any], ArrayLike]

_TASK_SECONDS = 0.2  # quicker points travel in batches of about this long
_STARTING = "the workers are setting up, and on a first run compiling"
_OPEN_TASKS = 2000  # on an executor whose size is not known


class Outcome(NamedTuple):
    """What became of one point."""

    values: NDArray[np.float64] | None  # flat; None if the point failed
    status: str  # "ok", or why it failed


Finish = Callable[[Mapping[Point, Outcome]], None]


@dataclass(frozen=True)
class Resources:
    """Where a sweep runs, whether it shows its progress, and where it keeps its finished points."""

    executor: futures.Executor | None = None  # used in place of local workers, and left running
    workers: int | None = None  # the most local workers; with 1, or a single point, the job runs in this process
    progress: bool | None = None  # by default shown in a terminal or a notebook
    checkpoint: PathLike | None = None

    @staticmethod
    def of(
        executor: "Executor | None" = None,
        workers: int | None = None,
        progress: bool | None = None,
        checkpoint: PathLike | None = None,
    ) -> "Resources":
        """The resources that a user's options ask for."""
        if executor is not None and hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if executor is not None and not isinstance(executor, futures.Executor):
            raise TmfError(f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r:.80}.")
        if progress is not None and not isinstance(progress, bool | np.bool_):
            raise TmfError(f"progress must be True, False or None, not {progress!r:.80}.")
        return Resources(executor, None if workers is None else units.count(workers, "workers"), progress, checkpoint)


def run(
    job: Job,
    points: Iterable[Iterable[float]],
    resources: Resources,
    *,
    identity: Mapping[str, Any],
    label: str,
    worker_bytes: float = 0,
    threads: bool = False,
) -> list[Outcome]:
    """The outcome of `job(point)` at each point, in the order given. A repeated point is computed once.

    Parameters
    ----------
    job : callable
        Takes a tuple of floats and returns an array, which is flattened. It is pickled afresh for each task, so its
        cache belongs in its module, keyed by value. If it raises, the point fails with that message.
    identity : mapping
        ``"model"``, ``"device"`` (its JSON) and whatever else decides the values at a point. A checkpoint holds one
        identity for each model and one device, and refuses any other by name. Failed points are not kept.
    label : str
        Names the progress bar.
    worker_bytes : float
        The memory that one worker needs.
    threads : bool
        Whether local workers are threads, for a job that releases the GIL. Otherwise they are spawned processes.
    """
    executor, workers, checkpoint = resources.executor, resources.workers, resources.checkpoint
    if not (threads or local.may_start_processes()):
        workers = 1
    asked = [tuple(float(value) + 0.0 for value in point) for point in points]
    check_points(len(asked))
    kept = None if checkpoint is None else Checkpoint(checkpoint, identity)
    done = {point: Outcome(values, "ok") for point, values in kept.done.items()} if kept else {}
    distinct = dict.fromkeys(asked)
    missing = [point for point in distinct if point not in done]

    with progress.of_run(label, len(distinct), len(distinct) - len(missing), resources.progress) as bar:

        def finish(outcomes: Mapping[Point, Outcome]) -> None:
            done.update(outcomes)
            if kept:
                kept.add({point: values for point, (values, _) in outcomes.items() if values is not None})
            bar.finished(len(outcomes))

        if executor is not None:
            activity.report(_STARTING)
            _on_executor(job, missing, finish, executor, worker_bytes)
        elif len(missing) < 2 or workers == 1 or (size := min(local.count(workers, worker_bytes), len(missing))) == 1:
            with local.one_blas_thread():
                for point in missing:
                    finish({point: _attempt(job, point)})
        elif threads:
            _on_threads(job, missing, finish, size)
        else:
            activity.report(_STARTING)
            _on_processes(job, missing, finish, size)
    return [done[point] for point in asked]


def reason(error: BaseException) -> str:
    """An exception as the one line of a point's status."""
    text = " ".join(str(error).split())[:300]
    return text if isinstance(error, TmfError) and text else f"{type(error).__name__}: {text}".removesuffix(": ")


def _attempt(job: Job, point: Point) -> Outcome:
    try:
        return Outcome(np.array(job(point), float).ravel(), "ok")
    except Exception as error:
        return Outcome(None, reason(error))


def _task(job: Job, batch: list[Point]) -> tuple[list[Outcome], float]:
    """What a worker runs: the outcomes of a batch, and the seconds that each took."""
    with local.one_blas_thread():
        start = time.perf_counter()
        return [_attempt(job, point) for point in batch], (time.perf_counter() - start) / len(batch)


def _on_executor(
    job: Job, points: list[Point], finish: Finish, executor: futures.Executor, worker_bytes: float
) -> None:
    waiting = collections.deque(points)
    try:
        _feed(job, waiting, finish, executor, _OPEN_TASKS, while_idle=clusters.Watch(executor, worker_bytes))
    except futures.BrokenExecutor as error:  # it is the user's, and cannot be started again from here
        finish(dict.fromkeys(waiting, Outcome(None, f"the executor stopped ({error})")))


def _on_threads(job: Job, points: list[Point], finish: Finish, size: int) -> None:
    pool = futures.ThreadPoolExecutor(size)
    try:
        with local.one_blas_thread():
            _feed(job, collections.deque(points), finish, pool, 2 * size)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _on_processes(job: Job, points: list[Point], finish: Finish, size: int) -> None:
    """When a process dies, all open tasks are lost with it. They run again one by one, to find if any is to blame."""
    waiting = collections.deque(points)
    while waiting:
        with contextlib.suppress(futures.BrokenExecutor), local.processes(size) as pool:
            _feed(job, waiting, finish, pool, 2 * size, cancel=False)
        for _ in range(min(2 * size, len(waiting))):
            point = waiting.popleft()
            try:
                with local.processes(1) as pool:
                    _feed(job, collections.deque([point]), finish, pool, 1, cancel=False)
            except futures.BrokenExecutor:
                finish({point: Outcome(None, "its worker died, perhaps for lack of memory")})


def _feed(
    job: Job,
    waiting: collections.deque[Point],
    finish: Finish,
    executor: futures.Executor,
    most_open: int,
    *,
    cancel: bool = True,
    while_idle: Callable[[], None] = lambda: None,
) -> None:
    """Keep an executor busy until nothing is waiting. If it breaks, the unfinished points are waiting again."""
    opened: dict[futures.Future[Any], list[Point]] = {}
    closed: queue.SimpleQueue[futures.Future[Any]] = queue.SimpleQueue()
    broken: BaseException | None = None
    batch_size, unfinished = 1, []
    try:
        while opened or (waiting and not broken):
            while waiting and not broken and len(opened) < most_open and closed.empty():
                size = max(min(batch_size, len(waiting) // most_open), 1)
                batch = [waiting.popleft() for _ in range(size)]
                try:
                    future = executor.submit(_task, job, batch)
                except Exception as error:
                    broken = error
                    unfinished += batch
                else:
                    opened[future] = batch
                    future.add_done_callback(closed.put)
            try:
                future = closed.get(timeout=0.5)  # on Windows, Ctrl-C cannot end a wait
            except queue.Empty:
                while_idle()
                continue
            batch = opened.pop(future)
            failure = TmfError("the executor dropped the task") if future.cancelled() else future.exception()
            if failure is None:
                outcomes, seconds = future.result()
                batch_size = min(int(_TASK_SECONDS / max(seconds, 1e-4)) + 1, 2 * batch_size)
                finish(dict(zip(batch, outcomes, strict=True)))
            elif isinstance(failure, futures.BrokenExecutor):
                broken = failure
                unfinished += batch
            else:
                finish(dict.fromkeys(batch, Outcome(None, reason(failure))))
    finally:
        for future in opened if cancel else ():
            future.cancel()
    if broken:
        waiting.extendleft(reversed(unfinished))
        raise futures.BrokenExecutor(reason(broken))
