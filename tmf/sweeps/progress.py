"""The progress bar of a sweep. It says what is being set up, and leaves that time out of its forecast."""

import collections
import contextlib
import contextvars
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from tqdm import tqdm

from tmf.base import activity

_BEAT_SECONDS = 0.25
_RECENT = 50  # finishes from which the pace is taken, since the points of a sweep grow dearer as it goes
_FEWEST = 3  # finishes; workers that start together also finish their first points together


class Pace:
    """The seconds that a point takes, from the gaps between finishes. A gap with set-up in it does not count."""

    def __init__(self) -> None:
        self._gaps: collections.deque[tuple[float, int]] = collections.deque(maxlen=_RECENT)
        self._last: float | None = None

    def finished(self, count: int, now: float, after_setup: bool) -> None:
        """Note that some points were finished at a time."""
        if self._last is not None and not after_setup:
            self._gaps.append((now - self._last, count))
        self._last = now

    def seconds_for(self, points: int) -> float | None:
        """None until enough is known."""
        gaps = list(self._gaps)
        if not points or len(gaps) >= _FEWEST:
            return points and points * sum(gap for gap, _ in gaps) / sum(count for _, count in gaps)
        return None


class Bar:
    """A bar that is drawn afresh several times a second, whether or not a point has finished."""

    def __init__(self, label: str, total: int, wanted: bool | None) -> None:
        watched = bool(sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules
        self._shown = watched if wanted is None else wanted
        # A batch job's log stays short.
        self._style = {"desc": label, "delay": 0 if wanted else 1, "mininterval": 0.2 if watched else 10}
        self.total, self.done, self._pace = total, 0, Pace()
        self._drawn: tqdm | None = None
        self._stop, self._lock = threading.Event(), threading.Lock()

    def start(self) -> None:
        """Begin to draw, once there is something to compute."""
        activity.report("")
        if self._shown and self._drawn is None:
            self._drawn = tqdm(
                total=self.total, initial=self.done, miniters=0, bar_format=self._layout(), **self._style
            )
            threading.Thread(target=self._beat, daemon=True).start()

    def finished(self, count: int) -> None:
        """Count some points that were just computed."""
        self._pace.finished(count, time.monotonic(), bool(activity.current()))
        self.done += count
        activity.report("")

    def close(self) -> None:
        """Draw it for the last time."""
        self._stop.set()
        activity.report("")
        self._draw()
        if self._drawn is not None:
            self._drawn.close()

    def _beat(self) -> None:
        while not self._stop.wait(_BEAT_SECONDS):
            self._draw()

    def _draw(self) -> None:
        with self._lock:
            if self._drawn is not None:
                self._drawn.total, self._drawn.bar_format = self.total, self._layout()
                self._drawn.update(self.done - self._drawn.n)

    def _layout(self) -> str:
        seconds = self._pace.seconds_for(self.total - self.done)
        left = "" if seconds is None else f", {tqdm.format_interval(round(seconds))} left"
        doing = f", {text}" if (text := activity.current()) else ""
        return "{l_bar}{bar}| {n_fmt}/{total_fmt}, {elapsed} spent" + left + doing.replace("{", "{{").replace("}", "}}")


@dataclass
class _Shared:
    total: int
    bar: Bar | None = None


_shared: contextvars.ContextVar[_Shared | None] = contextvars.ContextVar("bar", default=None)


@contextlib.contextmanager
def one_bar(total: int) -> Iterator["_Shared"]:
    """Show the runs inside as one sweep. Its `total` of points may be raised on the way."""
    shared = _Shared(total)
    token = _shared.set(shared)
    try:
        yield shared
    finally:
        _shared.reset(token)
        if shared.bar:
            shared.bar.close()


@contextlib.contextmanager
def of_run(label: str, points: int, known: int, wanted: bool | None) -> Iterator[Bar]:
    """The bar for a run of some points, of which some are `known` already. By default only a watcher gets to see it."""
    with contextlib.ExitStack() as stack:
        shared = _shared.get() or stack.enter_context(one_bar(points))
        bar = shared.bar = shared.bar or Bar(label, shared.total, wanted)
        bar.total = max(shared.total, bar.done + points)
        bar.done += known
        if known < points:
            bar.start()
        yield bar
