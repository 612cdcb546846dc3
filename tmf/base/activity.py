"""What this process is busy with between two points of a sweep, for a progress bar to show."""

import time

_FRESH_SECONDS = 5.0

_latest = "", 0.0


def report(text: str) -> None:
    """Say what is going on. An empty text says that it is over."""
    global _latest
    _latest = text, time.monotonic()


def current() -> str:
    """The latest report, unless it is stale."""
    text, when = _latest
    return text if time.monotonic() - when < _FRESH_SECONDS else ""
