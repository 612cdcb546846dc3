import numpy as np
import pytest
from matplotlib.collections import QuadMesh

import tmf

BAR = tmf.presets.focusing_bar()


def test_each_trajectory_is_drawn_and_lead_names_stay_text():
    device = BAR.replace(leads=dict(zip(["a", "$x^$", "_c", "d"], BAR.leads.values(), strict=True)))
    figure = tmf.plot.trajectories(device, 0.135, "$x^$", rays=20)
    figure.canvas.draw()
    (panel,) = figure.axes
    paths = tmf.classical.trajectories(device, 0.135, "$x^$", rays=20)
    for drawn, path in zip(panel.collections[-1].get_segments(), paths, strict=True):
        np.testing.assert_array_equal(drawn, path.points)
    assert {text.get_text() for text in panel.get_legend().get_texts()} == {f"to {path.collector}" for path in paths}


def test_maps_share_one_colour_scale():
    first = tmf.classical.current_map(BAR, 0.135, 2, rays=400, pixels=30)
    second = first.assign(current_x=0 * first.current_x, current_y=0 * first.current_y).assign_coords(model="quantum")
    panels = tmf.plot.current_maps(first, second).axes[:2]
    images = [panel.findobj(QuadMesh)[0] for panel in panels]
    np.testing.assert_allclose(images[0].get_array(), np.hypot(first.current_x, first.current_y))
    assert images[0].get_clim() == images[1].get_clim()
    assert [panel.get_title().split(",")[0] for panel in panels] == ["classical", "quantum"]


@pytest.mark.parametrize("arguments", [(), (BAR,)])
def test_only_maps_are_drawn(arguments):
    with pytest.raises(tmf.TmfError, match="current_map"):
        tmf.plot.current_maps(*arguments)
