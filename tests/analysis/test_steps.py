import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tmf
from tests import synthetic
from tmf import analysis
from tmf.analysis import measured

RAMP = np.linspace(-0.4, 0.4, 201)
GATES = np.array([2.0, -1.0, 1.0])


def curve(B, gate=1.0):
    return gate * (30 * B + 100 * B**2) + 5


def synthetic_map(lag=0.0, jitter=0.0, shape=curve):
    """Rows as `read_trace` gives them, each gate swept up and then down."""
    B = np.tile(np.r_[RAMP, RAMP[::-1]], 3) + jitter * np.random.default_rng(0).normal(size=1206)
    sweep, gate = np.repeat(np.arange(6), 201), np.repeat(GATES, 402)
    coords = {"B": B, "sweep": ("B", sweep), "line": ("B", sweep // 2), "gate": ("B", gate)}
    return xr.DataArray(shape(B + lag * (-1) ** sweep, gate), coords, "B")


def test_a_window_keeps_its_ends_and_the_coordinates():
    part = analysis.window(synthetic_map(), "100 mT", 0.2)
    assert part.size == 6 * 26 and set(part.gate.values) == set(GATES)
    assert analysis.window((RAMP, RAMP), high=0).size == 101
    with pytest.raises(tmf.TmfError, match=r"run from -0\.4 to 0\.4 T"):
        analysis.window(synthetic_map(), 100, 200)


@pytest.mark.parametrize("jitter", [0, 2e-4])
def test_averaging_cancels_a_lag(jitter):
    grid = analysis.average_sweeps(synthetic_map(lag=0.005, jitter=jitter))
    assert grid.dims == ("gate", "B") and grid.gate.values.tolist() == [-1, 1, 2]
    assert_allclose(grid.B, RAMP, atol=1e-12)
    # One sweep alone is off by up to 1.1 Ω, and the second order of the lag is 0.005 Ω. At the turn, jitter
    # may give both rows to one sweep.
    assert_allclose(grid[:, :-1], curve(RAMP[:-1], grid.gate.values[:, None]), atol=0.02)


def test_each_direction_counts_once_however_often_it_was_swept():
    B = np.r_[RAMP, RAMP[::-1], RAMP]
    assert_allclose(analysis.average_sweeps((B, np.repeat([1.0, -1.0, 1.0], 201))), 0)


def test_a_coarse_grid_averages_the_noise_and_is_nan_beyond_the_data():
    B = np.linspace(0, 1, 10001)
    grid = analysis.average_sweeps((B, np.random.default_rng(0).normal(size=B.size)), np.linspace(0, 2, 21))
    assert abs(grid[:11]).max() < 0.2 and grid[11:].isnull().all()


def test_shuffled_rows_average_to_the_same_grid():
    rows = synthetic_map(shape=lambda B, gate: gate * np.cos(100 * B))
    shuffled = rows[np.random.default_rng(0).permutation(rows.size)]
    xr.testing.assert_allclose(analysis.average_sweeps(shuffled), analysis.average_sweeps(rows))


def test_the_even_and_odd_parts():
    rows = analysis.window(synthetic_map(jitter=1e-4), -0.201)
    even, odd = analysis.even_part(rows).sel(gate=2), analysis.odd_part(rows).sel(gate=2)
    B = np.where(even.B < 0.201, even.B, np.nan)
    assert_allclose(even, 200 * B**2 + 5, atol=0.01)
    assert_allclose(odd, 60 * B, atol=0.01)
    with pytest.raises(tmf.TmfError, match="both signs"):
        analysis.odd_part(analysis.window(rows, 0.1))


def test_the_even_part_of_a_result_keeps_its_form_and_its_failures():
    R = synthetic.result(B=np.linspace(0.3, -0.3, 7), temperature=[0, 4], failed=[1]).resistance
    even = analysis.even_part(R)
    assert even.dims == R.dims and (even.B == R.B).all()
    assert_allclose(even, (R.values + R.values[:, ::-1]) / 2)


def test_each_line_loses_its_own_background():
    rows = synthetic_map(shape=lambda B, gate: curve(B, gate) + 60 * gate * abs(B))
    assert_allclose(analysis.remove_background(rows, absolute=True), 0, atol=1e-9)
    assert abs(analysis.remove_background(rows)).max() > 1
    grid = analysis.average_sweeps(rows).where(lambda R: R.B > -0.1)
    assert_allclose(analysis.remove_background(grid, 0), grid - grid.mean("B"), atol=1e-9)
    with pytest.raises(tmf.TmfError, match="Lower the degree"):
        analysis.remove_background(([0, 1, 2], [1, 5, 2]))


def test_a_window_of_read_back_lines_has_no_ragged_edge():
    grid = analysis.average_sweeps(analysis.window(synthetic_map(jitter=1e-3), 0, 0.2))
    assert grid.notnull().all() and grid.B[0] <= 0.004 and grid.B[-1] >= 0.196


def test_spikes_go_and_narrow_peaks_stay():
    rows = synthetic_map(shape=lambda B, gate: 100 * gate * np.exp(-(((B - 0.1) / 0.008) ** 2)))
    rows += np.random.default_rng(0).normal(size=rows.size)
    rows[[30, 371]] += 300  # one row wide, but in both sweeps
    spiky = rows.copy()
    spiky[[7, 500, 501]] += [3000, -400, -400]
    xr.testing.assert_equal(analysis.remove_spikes(spiky), rows[~np.isin(np.arange(rows.size), [7, 500, 501])])
    assert analysis.remove_spikes(analysis.average_sweeps(spiky)).sel(gate=-1).isnull().sum() == 2


def test_a_grid_in_other_units_becomes_rows():
    coords = {"B": ("B", [0, 100, 200], {"units": "mT"}), "gate": ("gate", [500, -500], {"units": "mV"})}
    grid = xr.DataArray([[1, 4], [2, np.nan], [3, 6]], coords, ("B", "gate"), attrs={"units": "kohm"})
    first, second = measured.lines(measured.checked(grid))
    assert (first.gate, second.gate, second.line) == (0.5, -0.5, 1)
    assert_allclose([*first, *second], [1e3, 2e3, 3e3, 4e3, 6e3])
    assert_allclose(second.B, [0, 0.2])


def test_the_extrema_of_a_noisy_map():
    rows = synthetic_map(lag=0.003, shape=lambda B, gate: 100 * np.exp(-(((B - 0.1 * gate) / 0.04) ** 2)))
    rows += np.random.default_rng(0).normal(0, 6, rows.size)
    table = analysis.extrema(rows, device=tmf.presets.focusing_bar())
    assert table.gate.tolist() == [-1, 1, 2] and set(table.kind) == {"peak"} and table.order.isna().all()
    assert_allclose(table.B, 0.1 * table.gate, atol=0.013)
    # B_1 is 0.1476 T at 4e11 cm⁻².
    rows = rows.assign_coords(density=4e11 * rows.gate * abs(rows.gate) * (0.1 / 0.1476) ** 2)
    table = analysis.extrema(rows, device=tmf.presets.focusing_bar())
    assert_allclose(table.semiclassical, 0.1 * table.gate, rtol=1e-3)
    assert analysis.extrema((np.arange(2000.0), np.random.default_rng(1).normal(size=2000))).empty
