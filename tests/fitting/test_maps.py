"""A small synthetic map, as in benchmarks/fit_map.py."""

import numpy as np
import pytest
import xarray as xr

import tmf
from benchmarks import fit_map
from tmf import cli

BAR = tmf.presets.focusing_bar()
OPTIONS = {"background": 2, "absolute": True, "rays": 4000, "workers": 1}


@pytest.fixture(scope="module")
def grid():
    return fit_map.synthetic_map(gates=9, fields=160, rays=4000)


def test_both_carriers_give_the_gate_and_lines_that_are_no_billiard_do_not_pull_it(grid):
    noise = np.random.default_rng(0).normal(0, 300, (1, grid.B.size))
    at_neutrality = xr.DataArray(2000 + noise, {"gate": [3.2], "B": grid.B})
    faded = grid.where(grid.gate != 5, 100 + noise[0] / 100).where((grid.gate < 20) | (grid.B < -0.57))
    best = tmf.fit(BAR, xr.concat([faded, at_neutrality], "gate"), parameters=fit_map.NAMES, **OPTIONS)
    per_volt, neutrality, specularity = fit_map.misses(best).values()
    assert per_volt < 2 and neutrality < 1 and specularity < 0.15
    assert "in a contact: the lines at 20 V" in str(best) and "the usual: the lines at 3.2, 5 V" in str(best)
    assert (np.isnan(best.curve) == (best.curve.gate == 20)).all()
    np.testing.assert_allclose(best.curve.density, fit_map.PER_VOLT * (best.curve.gate - fit_map.NEUTRALITY), atol=3e10)
    assert 0.002 < best.model_errors["density_per_volt"] / fit_map.PER_VOLT < 0.03
    assert 0 < best.model_errors["neutrality_voltage"] < 0.4

    data, curve, residuals = (ax.collections[0].get_array() for ax in tmf.plot.fit(best).axes[:3])
    np.testing.assert_allclose((data - curve)[:-1], residuals[:-1], atol=1e-9)
    assert residuals.shape == (10, 160) and residuals.mask[-1].all() and not residuals.mask[:-1].any()


def test_the_command_fits_a_map_of_one_carrier_with_the_gate_as_the_fast_axis(grid, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    holes = grid.sel(gate=slice(None, -5)).rename("R").T.to_dataframe().reset_index()
    np.savetxt("map.csv", holes[["B", "gate", "R"]], delimiter=",", header="B (T),Vbg (V),R (ohm)", comments="")
    (tmp_path / "bar.toml").write_text('preset = "focusing_bar"')
    line = (
        "fit bar.toml map.csv --gate Vbg --parameters density_per_volt,neutrality_voltage,amplitude --background 2 "
        "--absolute --window -0.5:0.1 --bounds neutrality_voltage=-2:10 --bounds density_per_volt=3e10:1e11 "
        "--thickness 300nm,20nm --permittivity 3.9,3.4 --rays 4000 --workers 1 -o fit.csv"
    )
    assert cli.main(line.split()) == 0
    assert "6.674e+10 without the quantum capacitance" in capsys.readouterr().out
    B, *_, gate, density = np.loadtxt("fit.csv", delimiter=",", skiprows=1).T
    assert B.min() > -0.5 and B.max() < 0.1
    np.testing.assert_allclose(density, fit_map.PER_VOLT * (gate - fit_map.NEUTRALITY), rtol=0.04)


def test_lines_are_never_pooled_unasked(grid):
    pooled = np.tile(grid.B, grid.gate.size), grid.values.ravel()
    for data, message in [
        (grid, "Fit the parameters density_per_volt"),
        (grid.rename(gate="run"), "no gate voltage that tells them apart"),
        (grid.assign_coords(temperature=("gate", np.arange(9.0))), "a fit has one temperature"),
        (pooled, "look like the lines of a map"),
    ]:
        with pytest.raises(tmf.TmfError, match=message):
            tmf.fit(BAR, data, **OPTIONS)
