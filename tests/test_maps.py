import numpy as np
import pytest
import xarray as xr

import tmf
from tmf import maps

BAR = tmf.presets.focusing_bar()


def test_the_grid_covers_the_body_with_a_margin():
    grid = maps.Grid.of(BAR, 40)
    np.testing.assert_allclose(grid.x, np.arange(-0.05, 4.1, 0.1), atol=1e-12)
    np.testing.assert_allclose(grid.y, np.arange(-0.05, 2.1, 0.1), atol=1e-12)
    with pytest.raises(tmf.TooLargeError, match="pixels"):
        maps.Grid.of(BAR, 10**5)


def test_a_line_of_current_leaves_through_the_mouths_at_its_ends(tmp_path):
    grid, line = maps.Grid.of(BAR, 100), np.linspace((1.5, 2), (4, 0.7), 1000)
    current = grid.density((line[1:] + line[:-1]) / 2, 3 * np.diff(line, axis=0))
    maps.dataset("quantum", BAR, 0.1, 2, grid, current).to_netcdf(tmp_path / "map.nc")
    np.testing.assert_allclose(maps.mouth_flux(xr.load_dataset(tmp_path / "map.nc")), [0, -3, 0, 3], atol=0.03)


def test_anything_but_a_map_is_refused():
    with pytest.raises(tmf.TmfError, match="current_map"):
        maps.mouth_flux(xr.Dataset())
