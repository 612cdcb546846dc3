import contextlib
import os
import sys

import pytest

# The tests run in two processes already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _no_note_on_compiling(monkeypatch):
    """What a command prints must not depend on the state of numba's cache."""
    monkeypatch.setattr("tmf.base.activity.on_compiling", lambda call: contextlib.nullcontext())


@pytest.fixture(autouse=True)
def _no_figure_left_open():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="module")
def client():
    """A client of a real Dask cluster of two processes, on loopback."""
    import distributed

    options = {"n_workers": 2, "threads_per_worker": 1, "silence_logs": 100}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster, distributed.Client(cluster) as client:
        yield client
