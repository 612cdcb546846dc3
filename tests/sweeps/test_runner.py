import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
import threadpoolctl

import tmf
from tests.synthetic import Job, assert_formula, formula
from tmf.base import limits
from tmf.sweeps import runner, workers

POINTS = [(float(k), 0.5) for k in range(24)]


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)


def run(job, points=POINTS, **options):
    own = {name: options.pop(name) for name in ("threads", "worker_bytes") if name in options}
    return runner.run(job, points, runner.Resources.of(**options), identity={}, label="synthetic", **own)


def blas_threads(_=None):
    return [library["num_threads"] for library in threadpoolctl.threadpool_info() if library["user_api"] == "blas"]


@pytest.mark.parametrize(("options", "here"), [({"workers": 1}, True), ({"threads": True}, True), ({}, False)])
def test_local_workers_give_the_serial_numbers_and_a_failure_stays_in_its_point(tmp_path, options, here):
    job = Job(tmp_path / "log", raises_at=3)
    outcomes = run(job, **options)
    assert outcomes.pop(3) == (None, "ArithmeticError: a singular tile")
    assert_formula(outcomes, POINTS[:3] + POINTS[4:])
    assert (os.getpid() in job.processes()) == here


@pytest.mark.parametrize("options", [{"workers": 1}, {"threads": True}, {}])
def test_blas_has_one_thread_in_a_job_and_its_own_number_after(options):
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = blas_threads()
        assert {count for values, _ in run(blas_threads, POINTS[:3], **options) for count in values} == {1}
        assert blas_threads() == before


def test_the_next_sweep_finds_the_same_processes(tmp_path):
    job = Job(tmp_path / "log")
    run(job), run(job), run(job)
    assert len(job.processes()) <= 2


def test_sweeps_from_a_users_threads_do_not_disturb_each_other():
    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = blas_threads()
        shifted = [[(point[0] + shift,) for point in POINTS] for shift in (0, 0.1, 0.2, 0.3)]
        options = [{"workers": 1}, {"threads": True}, {}, {}]
        outcomes = pool.map(lambda points, chosen: run(formula, points, **chosen), shifted, options)
        for found, points in zip(outcomes, shifted, strict=True):
            assert_formula(found, points)
        assert blas_threads() == before


def test_a_repeated_point_is_computed_once(tmp_path):
    job = Job(tmp_path / "log")
    assert_formula(run(job, POINTS[:2] * 2, workers=1), POINTS[:2] * 2)
    assert job.computed() == [0, 1] and run(job, []) == []


def test_quick_points_travel_in_batches():
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    points = [(k / 1000,) for k in range(30_000)]
    with Counting(1) as executor, workers.one_blas_thread():
        assert_formula(run(formula, points, executor=executor), points)
    assert executor.tasks < len(points) / 2


def test_a_killed_local_worker_costs_nothing(tmp_path):
    job = Job(tmp_path / "log", dies_at=9, dies_once=True)
    assert_formula(run(job), POINTS)
    assert job.computed().count(9) == 2


def test_a_point_that_kills_every_worker_fails_alone(tmp_path):
    outcomes = run(Job(tmp_path / "log", dies_at=22))
    assert outcomes.pop(22) == (None, "its worker died, perhaps for lack of memory")
    assert_formula(outcomes, POINTS[:22] + POINTS[23:])


def test_a_users_executor_that_breaks_leaves_what_was_done(tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        outcomes = run(Job(tmp_path / "log", dies_at=5), executor=executor)
    assert_formula(outcomes[:5], POINTS[:5])
    assert all(values is None and "BrokenProcessPool" in status for values, status in outcomes[5:])


def test_dask_gives_the_serial_numbers(client, tmp_path):
    job = Job(tmp_path / "log", raises_at=23)
    outcomes = run(job, executor=client.get_executor())
    assert outcomes.pop() == (None, "ArithmeticError: a singular tile")
    assert_formula(outcomes, POINTS[:-1])
    assert os.getpid() not in job.processes()


def test_dask_gives_them_also_when_a_worker_is_killed(client, tmp_path):
    job = Job(tmp_path / "log", seconds=0.01, dies_at=12, dies_once=True)
    assert_formula(run(job, executor=client), POINTS)
    assert job.computed().count(12) == 2


def test_progress_shows_the_time_left_and_only_when_wanted(capsys):
    run(formula, workers=1), run(formula, workers=1, progress=False)
    assert capsys.readouterr().err == ""
    run(formula, workers=1, progress=True)
    shown = capsys.readouterr().err
    assert "synthetic" in shown and "24/24" in shown and "00:00 left" in shown


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 1.5}, {"executor": "dask"}, {"progress": "yes"}])
def test_a_bad_option_is_named(options):
    with pytest.raises(tmf.TmfError, match=f"{next(iter(options))} must be"):
        run(formula, **options)


def test_too_many_solves_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "SWEEP_POINTS", 23)
    with pytest.raises(tmf.TooLargeError):
        run(formula)


@pytest.mark.parametrize(
    ("own", "folder", "names"),
    [
        ("0::/job/step", "job", ("memory.max", "memory.current", "inactive_file")),
        ("4:memory:/job/step", "memory", ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")),
    ],
)
def test_workers_respect_the_memory_of_a_batch_job(tmp_path, monkeypatch, own, folder, names):
    (tmp_path / "job" / "step").mkdir(parents=True)
    (tmp_path / "job" / "step" / "memory.max").write_text("max\n")
    (tmp_path / folder).mkdir(exist_ok=True)
    (tmp_path / folder / names[0]).write_text("9000000000\n")
    (tmp_path / folder / names[1]).write_text("5000000000\n")
    (tmp_path / folder / "memory.stat").write_text(f"anon 5\n{names[2]} 1000000000\n")
    (tmp_path / "own").write_text(f"7:cpu:/\n{own}\n")
    monkeypatch.setattr(workers, "_CGROUPS", tmp_path)
    monkeypatch.setattr(workers, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"available": 10**12}))
    monkeypatch.setattr("loky.cpu_count", lambda: 16)
    assert workers.available_memory() == 5e9
    asked = [(None, 1e9), (99, 1e9), (2, 1e9), (None, 1e11), (None, 0)]
    assert [workers.count(*pair) for pair in asked] == [4, 4, 2, 1, 16]


def test_a_blas_that_the_job_loads_is_held_to_one_thread_too():
    script = (
        "import threadpoolctl; from tmf.sweeps import workers\n"
        "with workers.one_blas_thread():\n"
        "    import scipy.linalg; print(max(found['num_threads'] for found in threadpoolctl.threadpool_info()))"
    )
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "1\n"
