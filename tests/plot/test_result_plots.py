import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from shapely import box

import tmf
from tests import synthetic
from tmf.comparison import side_by_side

BAR = tmf.presets.focusing_bar()
B = [0.3, -0.1, 0.0, 0.2]


def both(device=BAR, samples=None, failed=(), **sweeps):
    quantum = synthetic.result("quantum", device, B, samples=samples, failed=failed, **sweeps)
    return side_by_side(quantum.assign_attrs(scale=20.05), synthetic.result("classical", device, B, seed=1, **sweeps))


def lines(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines if not line.get_label().startswith("_")}


def test_the_comparison_shows_both_curves_and_the_semiclassical_fields():
    ds, settings = both().sortby("B"), dict(plt.rcParams)
    (ax,) = tmf.plot.comparison(both()).axes
    assert list(lines(ax)) == ["quantum, $s$ = 20.05", "classical"]
    np.testing.assert_array_equal(list(lines(ax).values()), ds.resistance)
    marks = [line.get_xdata()[0] for line in ax.lines if line.get_linestyle() == ":"]
    np.testing.assert_allclose(marks, [0.1476, 0.2952], atol=1e-4)
    assert dict(plt.rcParams) == settings


def test_other_pairs_and_the_users_own_axes():
    figure, ax = plt.subplots()
    ds, pairs = both().sel(model="classical").sortby("B"), {"current": (1, 4), "voltage": (2, 3)}
    assert tmf.plot.comparison(ds, ax=ax, **pairs) is figure
    np.testing.assert_array_equal(lines(ax)["classical"], tmf.resistance(ds, **pairs))
    assert "14,23" in ax.get_ylabel() and not ax.texts


def test_samples_show_as_their_mean_and_spread():
    ds = both(samples=5)
    (ax,) = tmf.plot.comparison(ds).axes
    R = ds.resistance.sel(model="quantum").sortby("B").values
    np.testing.assert_allclose(lines(ax)["quantum, $s$ = 20.05"], R.mean(0))
    (band,) = ax.collections
    edge = band.get_paths()[0].vertices
    at_zero = np.unique(edge[edge[:, 0] == 0, 1])
    np.testing.assert_allclose(at_zero, R[:, 1].mean() + R[:, 1].std(ddof=1) * np.array([-1, 1]))


def test_a_failed_point_is_a_gap_and_its_lone_neighbour_a_dot():
    (ax,) = tmf.plot.comparison(both(samples=2, failed=[2])).axes
    assert np.isnan(lines(ax)["quantum, $s$ = 20.05"]).tolist() == [False, True, False, False]
    assert [line.get_xdata().tolist() for line in ax.lines if line.get_marker() == "."] == [[-0.1]]


def test_temperatures_get_a_curve_each_and_densities_a_row():
    ds = both(temperature=[0, 25], density=[1e11, -4e11])
    axes = tmf.plot.comparison(ds).axes
    assert len(axes) == 4 and axes[3].get_title().startswith(r"classical, $-4\times10^{11}$")
    expected = ds.resistance.sel(model="classical", density=-4e11, temperature=25).sortby("B")
    np.testing.assert_array_equal(lines(axes[3])["25 K"], expected)


def test_transmissions_go_from_injector_to_collector():
    ds = both().sortby("B")
    assert [ax.get_ylabel()[-4:-2] for ax in tmf.plot.transmission(ds).axes] == ["32", "31", "42", "41"]
    (ax,) = tmf.plot.transmission(ds, [(3, 2)]).axes
    np.testing.assert_array_equal(lines(ax)["classical"], ds.transmission.values[1, :, 2, 1])


def test_the_terms_add_up():
    ds = both().sortby("B")
    drawn = lines(tmf.plot.terms(ds).axes[1])
    np.testing.assert_allclose([drawn["first term"] + drawn["second term"], drawn["sum"]], ds.resistance[[1, 1]])


def test_the_fan_has_field_across_and_density_up_with_peaks_on_a_parabola():
    ds = both(density=[4e11, 0, -4e11], failed=[0])
    quantum = tmf.plot.fan(ds).axes[0]
    expected = ds.resistance.sel(model="quantum").sortby(["density", "B"])
    np.testing.assert_array_equal(quantum.collections[0].get_array().filled(np.nan), expected)
    field, density = quantum.lines[0].get_data()
    np.testing.assert_allclose(field, 0.1476 * np.sign(density) * np.sqrt(abs(density) / 4), atol=1e-4)


def test_a_hole_is_left_open():
    figure = tmf.plot.device(BAR.replace(body=BAR.body - box(1, 0.5, 2, 1.5)))
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1]
    (x0, y0), (x1, y1) = figure.axes[0].transData.transform([(1.5, 1), (3, 1)]).astype(int)
    assert pixels[y0, x0].min() == 255 and pixels[y1, x1].min() < 250


def test_lead_names_stay_literal():
    names = [r"$\nonsense{$", "_hidden", "a$b$c", "50%"]
    ds = both(BAR.replace(leads=dict(zip(names, BAR.leads.values(), strict=True))))
    for figure in tmf.plot.device(ds), tmf.plot.transmission(ds):
        figure.draw_without_rendering()
        for name in names:
            shown = [text for text in figure.findobj(Text) if name in text.get_text()]
            assert shown and not any(text.get_parse_math() for text in shown)
    assert tmf.plot.comparison(ds).axes[0].get_ylabel() == "$R$ (Ω)"


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: tmf.plot.fan(both()), "two or more densities"),
        (lambda: tmf.plot.fan(both(density=[1e11, 2e11]), ax=plt.gca()), "one fan"),
        (lambda: tmf.plot.comparison(both().isel(B=0)), "range of fields"),
        (lambda: tmf.plot.comparison(BAR), "not a Device"),
        (lambda: tmf.plot.comparison(both(), ax=plt.figure()), "one matplotlib Axes"),
        (lambda: tmf.plot.transmission(both(), [(3, 9)]), "The leads are '1'"),
        (lambda: tmf.plot.transmission(both(), ("3", "2")), "list of"),
        (lambda: tmf.plot.terms(both(temperature=np.arange(40))), "80 panels"),
    ],
)
def test_a_mistake_is_named(draw, message):
    with pytest.raises(tmf.TmfError, match=message):
        draw()
