"""Sweeps in the ordinary surroundings of a user's program: pools, forks, read-only installs and crowded clusters."""

import multiprocessing
import os
import subprocess
import sys
import threading
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import tmf
from tests import synthetic
from tests.shapes import small_bar
from tests.synthetic import assert_formula, formula
from tmf.sweeps import clusters, runner

ROOT = Path(__file__).parents[2]
POINTS = [(float(k), 0.5) for k in range(6)]


def python(script, **environment):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **environment}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done


def sweep(executor=None, **options):
    return runner.run(formula, POINTS, runner.Resources.of(executor, 2), identity={}, label="", **options)


def test_a_daemon_process_computes_by_itself():
    options = {"rays": 1000, "workers": 2}
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        found = pool.apply(tmf.compare, (small_bar(), [0, 30, 60]), options)
    assert (found.status == "ok").all()
    expected = tmf.compare(small_bar(), [0, 30, 60], rays=1000, workers=1)
    np.testing.assert_allclose(found.transmission, expected.transmission, atol=1e-9)


def test_so_does_a_dask_worker(client):
    found = client.submit(partial(tmf.quantum.transmission, workers=2), small_bar(), [0, 30, 60]).result()
    assert (found.status == "ok").all()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="Windows cannot fork")
def test_a_fork_after_a_parallel_sweep_sweeps_and_exits():
    python("""
import multiprocessing, os, sys
from tests.sweeps.test_surroundings import POINTS, assert_formula, runner, sweep
runner.local.loky.cpu_count = lambda: 2
check = lambda: assert_formula(sweep(), POINTS)
check()
def leaves_no_worker():
    check()
    assert not multiprocessing.active_children()
child = multiprocessing.get_context("fork").Process(target=leaves_no_worker)
child.start()
child.join()
assert child.exitcode == 0
if not os.fork():
    check()
    sys.exit()
assert os.wait()[1] == 0
check()
""")


def test_with_no_writable_folder_the_kernels_run_uncached():
    """Permissions do not bind root, so numba's own probe of each folder is made to fail."""
    done = python("""
import tempfile
def refuse(*_, **__):
    raise PermissionError("read-only file system")
tempfile.TemporaryFile = refuse
import tmf
from tmf.device.potential import Potential
print(Potential.of(tmf.presets.focusing_bar(puddles=tmf.Puddles(rms=5)))(1, 1))
import tmf.classical.kernel, tmf.quantum.tiles.kernel
""")
    from tmf.device.potential import Potential

    assert float(done.stdout) == pytest.approx(Potential.of(tmf.presets.focusing_bar(puddles=tmf.Puddles(rms=5)))(1, 1))
    assert done.stderr.count("NUMBA_CACHE_DIR") == 1


def test_a_path_object_in_sys_path_does_not_stop_the_readers(tmp_path, monkeypatch):
    from tests.io.samples import LAYERS, bar, write

    tmf.save(result := synthetic.result(), tmp_path / "run.nc")
    mask = write(tmp_path / "bar.gds", bar())
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path])
    assert tmf.load(tmp_path / "run.nc").equals(result)
    assert tmf.read_layout(mask, **LAYERS).body.area > 0


@pytest.fixture
def cluster(monkeypatch):
    """A real cluster on loopback, with no worker yet."""
    import distributed

    monkeypatch.setattr(clusters, "_POLL_SECONDS", 1.0)
    options = {"n_workers": 0, "threads_per_worker": 1, "silence_logs": 100}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    limit = clusters.memory_limit(tmf.quantum.estimate(small_bar(), [0, 30]).bytes)
    with (
        distributed.LocalCluster(host="127.0.0.1", memory_limit=int(limit), **options) as made,
        distributed.Client(made, set_as_default=False) as client,
    ):
        yield made, client


def test_a_sweep_says_when_no_dask_worker_runs_and_the_advised_memory_is_enough(cluster):
    made, client = cluster
    told = []

    def set_pause(dask_worker, fraction):
        dask_worker.memory_manager.memory_pause_fraction = fraction

    def state():
        return [worker["status"] for worker in client.scheduler_info()["workers"].values()]

    def sweep_until_told(remedy):
        def show(message, *_):
            told.append(str(message))
            threading.Thread(target=remedy).start()

        with warnings.catch_warnings():
            warnings.simplefilter("always", tmf.TmfWarning)
            warnings.showwarning = show
            assert_formula(sweep(client, worker_bytes=1.05e9), POINTS)

    sweep_until_told(lambda: made.scale(1))
    assert (tmf.compare(small_bar(), [0, 30], rays=1000, executor=client).status == "ok").all()
    assert state() == ["running"]
    client.run(set_pause, fraction=0.01)
    synthetic.wait_until(lambda: state() == ["paused"])
    sweep_until_told(lambda: client.run(set_pause, fraction=0.8))
    assert len(told) == 2 and "waits until one joins" in told[0] and "--memory-limit of at least 2.0GB" in told[1]
