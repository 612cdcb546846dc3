import numpy as np
import pytest
from matplotlib.collections import QuadMesh

import tmf
from tests.shapes import small_bar
from tmf import maps

BAR = tmf.presets.focusing_bar()


def made(model, device=BAR, size=1.0, channels=10, **options):
    grid = maps.Grid.of(device, 20)
    ramp = size * np.add.outer(np.arange(len(grid.y)), np.arange(len(grid.x)))
    N = np.full(len(device.leads), channels)
    return maps.dataset(model, device, 0.1, 2, grid, [ramp, -ramp], dwell=ramp, transmission=N, channels=N, **options)


def test_the_maps_of_each_row_share_one_colour_scale():
    given = made("classical"), made("quantum", size=2)
    panels = tmf.plot.current_maps(*given, density=True).axes[:4]
    images = [panel.findobj(QuadMesh)[0] for panel in panels]
    np.testing.assert_allclose(images[0].get_array(), np.hypot(given[0].current_x, given[0].current_y))
    np.testing.assert_allclose(images[3].get_array(), given[1].injected_density / 1e9)
    assert images[0].get_clim() == images[1].get_clim() != images[2].get_clim() == images[3].get_clim()
    assert [panel.get_title().split(",")[0] for panel in panels[:2]] == ["classical", "quantum"]


def test_a_pair_of_maps_says_how_its_models_differ():
    assert not tmf.plot.current_maps(made("quantum"), made("classical")).get_supxlabel()
    pair = made("quantum", attrs={"scale": 20.0}), made("classical", BAR.replace(specularity=0.5), channels=30)
    note = " ".join(tmf.plot.current_maps(*pair).get_supxlabel().split())
    assert all(words in note for words in ("10 against 30", "diffuse walls", "s = 20"))


def test_maps_of_other_devices_and_released_maps_are_drawn():
    released = made("quantum", small_bar(1)).drop_vars(["injected_density", "channels", "lead"])
    assert len(tmf.plot.current_maps(released, made("classical", size=0)).axes) == 3
    with pytest.raises(tmf.TmfError, match="injected_density"):
        tmf.plot.current_maps(released, density=True)


@pytest.mark.parametrize("arguments", [(), (BAR,)])
def test_only_maps_are_drawn(arguments):
    with pytest.raises(tmf.TmfError, match="current_map"):
        tmf.plot.current_maps(*arguments)
