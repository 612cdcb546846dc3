import numpy as np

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


def test_a_junction_is_tinted_by_its_carriers():
    device = BAR.replace(gates={"top": tmf.Gate([(2, -1), (6, -1), (6, 3), (2, 3)], density=-BAR.density)})
    tint = tmf.plot.trajectories(device, 0.2, "2", rays=4).axes[0].collections[0].get_array()
    np.testing.assert_allclose(tint[0, [0, -1]], [BAR.fermi_energy, -BAR.fermi_energy])
