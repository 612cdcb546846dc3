"""A cache of one costly thing, which threads share."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

Made = TypeVar("Made")


class Latest(Generic[Made]):
    """What was last made for a key. A thread also keeps what it last got, so one that lags makes nothing again."""

    def __init__(self) -> None:
        self._lock, self._own = threading.Lock(), threading.local()
        self._entry: tuple[Any, Made] | None = None

    def get(self, key: Any, make: Callable[[], Made]) -> Made:
        """The thing for a key. The old one goes before another is made, to keep the memory down."""
        own = vars(self._own)
        if "entry" not in own or own["entry"][0] != key:
            own.clear()
            with self._lock:
                if self._entry is None or self._entry[0] != key:
                    self._entry = None
                    self._entry = key, make()
                own["entry"] = self._entry
        return cast(Made, own["entry"][1])
