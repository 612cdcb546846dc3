"""The `tmf` command."""

import atexit
import contextlib
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from tmf.base import activity
from tmf.base.errors import TmfError, TmfWarning
from tmf.cli import arguments

_COMPILING = "Compiling the numerical kernels, for some seconds. They are kept, so only the first run waits for this."


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0, 1 for a refusal, 2 for a mistake in the arguments or 130 after Ctrl-C."""
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):  # not every console has µ and Ω
            stream.reconfigure(errors="replace")
    if argv is None:  # the process is ours, and searching numba's objects for garbage takes a second of it
        gc.set_threshold(20_000)
        atexit.register(gc.freeze)
    options = arguments.parse(sys.argv[1:] if argv is None else argv)
    try:
        with _plain_notes():
            importlib.import_module(f"tmf.cli.{options.pop('command')}").run(options)
            sys.stdout.flush()
    except TmfError as error:
        return _stop(f"error: {error}", error, 1)
    except MemoryError as error:
        return _stop("error: Out of memory. Use fewer --workers, or a looser --tolerance.", error, 1)
    except KeyboardInterrupt as error:
        return _stop("stopped.", error, 130)
    except BrokenPipeError:  # as after `| head`; Python would fail again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return 0


def _stop(message: str, error: BaseException, status: int) -> int:
    print("tmf:", message, *getattr(error, "__notes__", ()), file=sys.stderr)
    return status


@contextlib.contextmanager
def _plain_notes() -> Iterator[None]:
    """Show each warning once, as a line without Python's file and line number, and say when kernels are compiled."""
    seen = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := " ".join(str(message).split())) not in seen:
            seen.add(text)
            from tqdm import tqdm  # it moves a progress bar out of the way

            tqdm.write(f"note: {text}", file=sys.stderr)

    with warnings.catch_warnings(), activity.on_compiling(lambda: show(_COMPILING)):
        warnings.simplefilter("always", TmfWarning)
        warnings.showwarning = show
        yield
