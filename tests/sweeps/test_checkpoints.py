import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import tmf
from tests.synthetic import Job, assert_formula, full_disk, wait_until
from tmf.device import description
from tmf.sweeps import runner

BAR = tmf.presets.focusing_bar()
IDENTITY = {"model": "synthetic", "device": description.to_json(BAR), "options": {"seed": 0, "grid": (5, 2)}}
POINTS = [(k / 7, 1.0) for k in range(12)]
SCRIPT = """
import pathlib, signal, sys
from tests.synthetic import Job
from tmf.sweeps import runner, workers
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job is born deaf to Ctrl-C
workers.loky.cpu_count = lambda: 2
job = Job(pathlib.Path(sys.argv[1], "log"), seconds=0.004)
points = [(k,) for k in range(3000)]
runner.run(job, points,
    runner.Resources(checkpoint=sys.argv[1] + "/points", workers=int(sys.argv[2])), identity={}, label="")
"""


@pytest.fixture
def job(tmp_path):
    return Job(tmp_path / "log")


def run(job, points=POINTS, identity=IDENTITY, path=None):
    path = job.log.with_name("points") if path is None else path
    return runner.run(job, points, runner.Resources(checkpoint=path, workers=1), identity=identity, label="")


def start(folder, workers):
    """A script with no main guard, in a process group of its own as in a terminal."""
    (folder / "script.py").write_text(SCRIPT)
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, folder / "script.py", folder, str(workers)]
    return subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL, start_new_session=True)


def kept(folder):
    return (folder / "points").read_bytes().count(b"values") if (folder / "points").exists() else 0


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_rerun_computes_only_what_is_missing(job):
    run(job, POINTS[::2])
    assert_formula(run(job), POINTS)
    assert_formula(run(job), POINTS)
    assert job.computed() == [point[0] for point in POINTS[::2] + POINTS[1::2]]


def test_a_failed_point_is_tried_again(job):
    assert run(Job(job.log, raises_at=0))[0].values is None
    assert_formula(run(job), POINTS)
    assert job.computed()[len(POINTS) :] == [0]


def test_values_that_are_not_finite_survive(job):
    run(lambda _: [np.nan, -np.inf, 5e-324], [(0,)], path=job.log.with_name("points"))
    np.testing.assert_array_equal(run(job, [(0,)])[0].values, [np.nan, -np.inf, 5e-324])


def test_two_models_share_a_file_and_not_their_points(job):
    other = {"model": "other", "device": IDENTITY["device"], "rays": 5}
    run(job), run(job, identity=other), run(job), run(job, identity=other)
    assert len(job.computed()) == 2 * len(POINTS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"options": {"seed": 3, "grid": (5, 2)}}, "seed was 0 and is now 3"),
        ({"device": description.to_json(BAR.replace(specularity=0.5))}, "device's specularity was 1.0 and is now 0.5"),
        ({"model": "other", "device": description.to_json(tmf.presets.focusing_bar(width=3))}, "device's body changed"),
    ],
)
def test_another_runs_checkpoint_is_refused_by_name(job, change, message):
    run(job)
    before = job.log.with_name("points").read_bytes()
    with pytest.raises(tmf.TmfError, match=message):
        run(job, identity=IDENTITY | change)
    assert job.log.with_name("points").read_bytes() == before


@pytest.mark.parametrize(
    ("content", "message"), [(b"my notes\n", "not a tmf checkpoint"), (b"tmf checkpoint, format 2\n", "newer tmf")]
)
def test_a_foreign_or_newer_file_is_left_alone(job, content, message):
    job.log.with_name("points").write_bytes(content)
    with pytest.raises(tmf.TmfError, match=message):
        run(job)
    assert job.log.with_name("points").read_bytes() == content and not job.computed()


def test_a_stored_checkpoint_of_format_1_still_resumes(job):
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "synthetic_v1.checkpoint", job.log.with_name("points"))
    outcomes = run(job, [(0,), (1,), (2,)], {"model": "synthetic", "seed": 0})
    np.testing.assert_allclose(outcomes[1].values, [np.sin(1), 1 / (3 * np.e), 1], rtol=1e-15)
    assert job.computed() == [2]


def test_a_file_cut_or_changed_anywhere_resumes_to_the_same_numbers(job):
    path, points, identity = job.log.with_name("points"), POINTS[:3], {"model": "synthetic"}
    run(job, points, identity)
    whole = path.read_bytes()
    for place in np.random.default_rng(0).choice(len(whole), 60, replace=False):
        changed = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
        for damaged in [whole[:place], changed] if place > whole.index(b"\n") else [whole[:place]]:
            path.write_bytes(damaged)
            job.log.unlink(missing_ok=True)
            assert_formula(run(job, points, identity), points)
            assert_formula(run(job, points, identity), points)
            spoilt = sum(line not in map(bytes.strip, damaged.splitlines()) for line in whole.splitlines()[2:])
            assert len(job.computed()) == spoilt


def test_a_full_disk_is_a_clear_error_and_the_rerun_goes_on(job):
    with pytest.raises(tmf.TmfError, match=r"Cannot write the checkpoint .* are safe"), full_disk(1200):
        run(job)
    assert 1 < len(job.computed()) < len(POINTS)
    assert_formula(run(job), POINTS)
    assert len(job.computed()) == len(POINTS) + 1


def test_a_path_that_cannot_be_written_is_refused_before_computing(job, tmp_path):
    for path in tmp_path / "no" / "points", tmp_path, True:
        with pytest.raises(tmf.TmfError, match=r"Cannot write|must be the path"):
            run(job, path=path)
    assert not job.computed()


def test_a_sweep_killed_at_seeded_moments_resumes_to_the_same_numbers(job, tmp_path):
    moments = np.cumsum(np.random.default_rng(0).integers(1, 40, 4))
    for moment in moments:
        with start(tmp_path, 1) as process:
            wait_until(lambda moment=moment: len(job.computed()) >= moment)
            process.kill()
        assert process.returncode == -signal.SIGKILL
    points = [(k,) for k in range(int(max(job.computed())) + 20)]
    assert_formula(run(job, points, {}), points)
    assert len(job.computed()) <= len(points) + len(moments)  # each kill costs only the point under way


@pytest.mark.parametrize("stop", [lambda pid: os.killpg(pid, signal.SIGINT), lambda pid: os.kill(pid, signal.SIGKILL)])
def test_stopping_a_parallel_sweep_keeps_its_points_and_leaves_no_worker(job, tmp_path, stop):
    with start(tmp_path, 2) as process:
        wait_until(lambda: kept(tmp_path) >= 10)
        stop(process.pid)
    wait_until(lambda: not any(map(is_running, job.processes())))
    assert process.pid not in job.processes() and len(job.computed()) < 3000
    saved, points = kept(tmp_path), [(k,) for k in range(int(max(job.computed())) + 20)]
    job.log.unlink()
    assert_formula(run(job, points, {}), points)
    assert len(job.computed()) <= len(points) - saved + 1


def test_points_that_a_correction_made_wrong_are_computed_again_and_the_other_models_kept(job):
    path, points = job.log.with_name("points"), [(1.0,), (2.0,)]

    def run(**identity):
        return runner.run(job, points, runner.Resources(checkpoint=path, workers=1), identity=identity, label="")

    run(model="quantum", scale=2), run(model="classical")
    corrected = {"model": "quantum", "scale": 2.1, "revision": {"number": 1, "reason": "The mouths were wrong."}}
    with pytest.warns(tmf.TmfWarning, match="2 quantum points .* computed again. The mouths were wrong."):
        run(**corrected)
    assert_formula(run(**corrected), points)
    run(model="classical")
    assert job.computed() == [1, 2] * 3
