"""What the progress bar says, on a made-up clock."""

import numba
import pytest

from tmf.base import activity, compiling
from tmf.base.activity import on_compiling
from tmf.sweeps import progress, runner


def test_the_time_left_leaves_out_the_set_up():
    pace = progress.Pace()
    for now, count, after_setup in (60, 1, False), (62, 1, False), (100, 1, True), (104, 2, False):
        pace.finished(count, now, after_setup)
    assert pace.seconds_for(10) is None
    pace.finished(1, 106, False)
    assert pace.seconds_for(10) == pytest.approx(20)
    assert pace.seconds_for(0) == 0


def test_several_runs_share_a_bar_that_names_what_is_set_up(capsys):
    def job(point):
        activity.report("cutting {it} up")
        layouts.append(shared.bar._layout())
        return point

    layouts = []
    with progress.one_bar(4) as shared:
        for points in [[1], [2]], [[3], [4], [5]]:
            runner.run(job, points, runner.Resources(workers=1, progress=True), identity={}, label="both")
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1
    assert "0/4" in shown
    assert shown.rstrip().endswith("5/5, 00:00 spent, 00:00 left")
    assert layouts[0].endswith("spent, cutting {{it}} up")


def test_compiling_a_kernel_of_ours_is_announced_and_a_users_is_not():
    def ours():
        return 1

    heard = []
    with on_compiling(lambda: heard.append(activity.current())):
        numba.njit(lambda: 1)()
        assert not heard
        ours.__module__ = compiling.__name__
        numba.njit(ours)()
    assert heard == ["compiling, on the first run only"]
