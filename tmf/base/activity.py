"""What this process is busy with between two points of a sweep, for a progress bar to show."""

import contextlib
from collections.abc import Callable, Iterator

_listeners: list[Callable[[], None]] = []
_latest = ""


def report(text: str) -> None:
    """Say what is going on. An empty text says that it is over."""
    global _latest
    _latest = text


def current() -> str:
    """The latest report."""
    return _latest


def report_compiling() -> None:
    """Say that a kernel was not found on disk."""
    report("compiling, on the first run only")
    for call in list(_listeners):
        call()


@contextlib.contextmanager
def on_compiling(call: Callable[[], None]) -> Iterator[None]:
    """Have a function called before each kernel that is compiled meanwhile."""
    _listeners.append(call)
    try:
        yield
    finally:
        _listeners.remove(call)
