"""What a command sets up around a run: its output files, its checkpoint and its cluster."""

import contextlib
import io
import logging
import os
import shlex
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import tmf
from tmf.base import files
from tmf.base.errors import TmfError
from tmf.cli.arguments import Options, take
from tmf.sweeps import checkpoints

FLAGS = ("workers", "progress", "checkpoint", "scheduler")
_CONNECT_SECONDS = 10


def outputs(options: Options, *inputs: str) -> tuple[Path | None, Path | None]:
    """Take the paths of the result and the plot out of `options`, and refuse them now if they would fail later."""
    used = {os.path.realpath(os.path.expanduser(path)): "an input" for path in inputs}
    for name in "checkpoint", "output", "plot":
        if name in options:
            real = os.path.realpath(files.check_writable(options[name]))
            if real in used:
                raise TmfError(f"--{name} would overwrite {options[name]}, which is also {used[real]}.")
            used[real] = f"the {name}"
    paths = {name: files.as_path(path, name) for name, path in take(options, "output", "plot").items()}
    if "plot" in paths:
        import matplotlib

        matplotlib.use("agg")
        if paths["plot"].suffix.lower() not in (kinds := (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif")):
            raise TmfError(f"--plot {paths['plot']} must end in one of {', '.join(kinds)}.")
    return paths.get("output"), paths.get("plot")


def save_figure(figure: Any, path: Path) -> None:
    """Write a figure atomically, and close it."""
    import matplotlib.pyplot as plt

    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=200)
    plt.close(figure)
    files.write(path, picture.getvalue())
    print(f"Drew {path}")


def job(path: str, flags: Options) -> tuple[tmf.Device, Options]:
    """The device in a file, and the models' options. A saved result supplies its own wherever no flag is given."""
    from tmf.io.device_files import is_stored_result

    if is_stored_result(path):
        from tmf.results import datasets, repeating

        result = tmf.load(path)
        device, stored = datasets.device_of(result), repeating.arguments(result)
    else:
        device, stored = tmf.read_device(path), {}
    if "rays" in flags:
        stored.pop("grid", None)
    rough = take(flags, "roughness", "runs")
    rough = stored.pop("roughness", {}) | {"depth" if key == "roughness" else key: rough[key] for key in rough}
    options = stored | flags
    if "gates" in stored:
        options["gates"] = stored["gates"] | flags.get("gates", {})
    if rough:
        options["roughness"] = tmf.quantum.Roughness(**rough)
    return device, options


@contextlib.contextmanager
def resources(options: Options) -> Iterator[Options]:
    """Take the flags of where to run out of `options`, and give the models' options for them.

    A run with no checkpoint gets a temporary one, which outlives it only if it stops early.
    """
    given = take(options, *FLAGS)
    temporary = "checkpoint" not in given
    with contextlib.ExitStack() as stack:
        if "scheduler" in given:
            given["executor"] = stack.enter_context(_cluster(given.pop("scheduler")))
        if temporary:
            with files.reporting("make a checkpoint in", Path("the temporary folder"), "Give --checkpoint FILE."):
                handle, given["checkpoint"] = tempfile.mkstemp(".checkpoint", "tmf-")
            os.close(handle)
        try:
            yield given
        except BaseException as error:
            if (temporary or isinstance(error, KeyboardInterrupt)) and checkpoints.holds_points(given["checkpoint"]):
                temporary = False
                path = shlex.quote(given["checkpoint"])
                error.add_note(f"The finished points are kept: run it again with --checkpoint {path} to go on.")
            raise
        finally:
            if temporary:
                Path(given["checkpoint"]).unlink(missing_ok=True)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError:
        raise TmfError("--scheduler needs Dask. Install it with: pip install distributed") from None
    if not address.strip():  # as from a shell variable that is not set
        raise TmfError("--scheduler is empty. Give the address that the scheduler printed, as tcp://HOST:PORT.")
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs a lost connection as a traceback
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise TmfError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
