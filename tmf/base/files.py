"""Writing files safely: refused before the work if the path is bad, and whole or not at all."""

import contextlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tmf.base.errors import TmfError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike, what: str) -> Path:
    """`path` with "~" expanded. `what` is the name that an error gives it."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise TmfError(f"{what} must be the path of a file, not {path!r:.80}.")
    return Path(os.path.expanduser(path))


def as_json(value: Any) -> str:
    """JSON in which NumPy's numbers and arrays are plain ones."""

    def plain(item: Any) -> Any:
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else dict(item)

    return json.dumps(value, default=plain, separators=(",", ":"))


@contextlib.contextmanager
def reporting(action: str, path: Path, advice: str = "") -> Iterator[None]:
    """Turn the system's error in an `action`, such as "write", into a refusal that names the file."""
    try:
        yield
    except OSError as error:
        raise TmfError(f"Cannot {action} {path}: {error.strerror or error}. {advice}".strip()) from None


def check_writable(path: PathLike) -> Path:
    """Refuse a path that `write` would fail on. Nothing is left behind."""
    target = as_path(path, "The output")
    with _beside(target) as scratch:
        scratch.write_bytes(b"\n")
    return target


def write(path: PathLike, content: bytes | memoryview) -> None:
    """Write a file atomically: after a crash or a full disk, the path holds what it held before."""
    target = as_path(path, "The output")
    with _beside(target) as scratch:
        with scratch.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, os.path.realpath(target))


@contextlib.contextmanager
def _beside(target: Path) -> Iterator[Path]:
    """A scratch name in the folder of `target`, since a rename is atomic only within one file system."""
    with reporting("write", target):
        real = Path(os.path.realpath(target))
        if not real.parent.is_dir():
            raise TmfError(f"Cannot write {target}: the folder {real.parent} does not exist.")
        with contextlib.suppress(FileNotFoundError):
            real.stat()  # from Python 3.14 on, exists() hides a name that is too long
        if real.exists() and not real.is_file():
            raise TmfError(f"Cannot write {target}: it is {'a folder' if real.is_dir() else 'not a regular file'}.")
        if real.exists() and not os.access(real, os.W_OK):
            raise TmfError(f"Cannot write {target}: it is read-only.")
        scratch = real.with_name(f".tmf-{secrets.token_hex(8)}.part")
        try:
            yield scratch
        finally:
            scratch.unlink(missing_ok=True)
