import itertools
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text
from shapely import box

import tmf
from tests import synthetic
from tmf.comparison import side_by_side
from tmf.plot import fans, shapes
from tmf.results import mismatches

BAR = tmf.presets.focusing_bar()
B = [0.3, -0.1, 0.0, 0.2]
GATED = BAR.replace(gates={"top": tmf.Gate(box(2, -1, 3, 9), density=-4e11, width="40 nm")})  # across the orbits
DENSITIES = np.linspace(-4e11, 4e11, 5)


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
    field, density = np.nan_to_num(quantum.lines[0].get_data())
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


def marks(ax):
    return [line for line in ax.lines if line.get_linestyle() == ":"]


def test_a_changed_resistance_is_what_is_drawn():
    ds = both(density=[1e11, 2e11]).sel(model=["classical"]).sortby("B")
    ds["resistance"] = tmf.analysis.remove_background(ds.resistance, 0)
    np.testing.assert_array_equal(list(lines(tmf.plot.comparison(ds).axes[0]).values()), ds.resistance[0])
    np.testing.assert_array_equal(tmf.plot.fan(ds).axes[0].collections[0].get_array(), ds.resistance[0])


@pytest.mark.parametrize(
    ("make", "label"),
    [
        (lambda: xr.concat([both(), both()], "run", data_vars="all"), "run = 1"),
        (lambda: xr.concat([both(), both()], pd.Index(["a", "$b{$"], name="_run"), data_vars="all"), r" _run = \$b{\$"),
        (lambda: both(specularity=[1, 0.5]), "specularity = 0.5"),
        (lambda: both(mean_free_path=[np.inf, 2]), "mean free path = 2 µm"),
        (lambda: both(GATED, gates={"top": [1e11, 0]}), "top = 0 cm$^{-2}$"),
    ],
)
def test_any_dimension_is_drawn_like_temperature(make, label):
    ds = make().sortby("B")
    figure = tmf.plot.comparison(ds)
    figure.draw_without_rendering()
    np.testing.assert_array_equal(lines(figure.axes[0])[label], ds.resistance.sel(model="quantum")[1])
    assert label in lines(tmf.plot.transmission(ds, [(3, 2)]).axes[0])
    assert tmf.plot.terms(ds).axes[3].get_title() == f"classical, {label}"
    assert tmf.plot.fan(ds).axes[1].collections[0].get_array().shape == (2, 4)


def test_the_plot_that_suits_a_gate_sweep():
    ds = synthetic.result("classical", GATED, 0.1, gates={"top": DENSITIES}, density=DENSITIES[:2])
    (ax,) = fans.suited(ds.isel(density=0)).axes
    np.testing.assert_array_equal(ax.lines[0].get_data(), [DENSITIES / 1e11, ds.resistance[0, :, 0]])
    assert "under top" in ax.get_xlabel() and "0.1 T" in ax.get_title()
    np.testing.assert_array_equal(tmf.plot.fan(ds).axes[0].collections[0].get_array(), ds.resistance[..., 0].T)
    ax = tmf.plot.fan(ds, x="top").axes[0]
    np.testing.assert_array_equal(ax.collections[0].get_array(), ds.resistance[..., 0])
    ax = fans.suited(both(GATED, gates={"top": DENSITIES})).axes[0]
    assert "under top" in ax.get_ylabel() and not marks(ax)


def test_the_marks_follow_the_density_and_not_the_energy():
    assert not marks(tmf.plot.comparison(both(GATED)).axes[0])
    gaas = BAR.replace(
        material=tmf.materials.Parabolic(mass=0.067), density=4e11
    )  # one valley, so k_F is √2 times larger
    (mark,) = marks(tmf.plot.comparison(synthetic.result("classical", gaas, B)).axes[0])
    assert mark.get_xdata()[0] == pytest.approx(0.1476 * 2**0.5, abs=1e-4)


def test_measured_data_are_drawn_with_their_sweeps_averaged():
    fields, gate = np.tile([0, 0.1, 0.2, 0.2, 0.1, 0], 2), np.repeat([2.0, 1.0], 6)
    rows = xr.DataArray(10 * gate + fields + np.tile([1, 1, 1, -1, -1, -1], 2), {"B": fields, "gate": ("B", gate)}, "B")
    ax = tmf.plot.fan(rows).axes[0]
    np.testing.assert_allclose(ax.collections[0].get_array(), [[10, 10.1, 10.2], [20, 20.1, 20.2]])
    assert ax.get_ylabel() == "gate voltage (V)"
    np.testing.assert_allclose(lines(tmf.plot.comparison(rows).axes[0])["gate = 2 V"], [20, 20.1, 20.2])
    assert len(marks(tmf.plot.comparison(rows[:6], device=BAR).axes[0])) == 1


def test_a_large_background_does_not_flatten_measured_peaks():
    grid = xr.DataArray(1000 + np.arange(8.0).reshape(2, 4), {"gate": [0.0, 1.0], "B": sorted(B)}, ("gate", "B"))
    assert tmf.plot.fan(grid).axes[0].collections[0].get_clim() == pytest.approx((1000, 1007), abs=0.2)
    (ax,) = tmf.plot.comparison(grid.sel(gate=0)).axes
    assert ax.get_ylim()[0] > 999 and ax.get_title() == "measured, gate = 0 V"


@pytest.mark.parametrize(
    "draw",
    [
        tmf.plot.comparison,
        tmf.plot.terms,
        tmf.plot.transmission,
        tmf.plot.fan,
        lambda ds: tmf.plot.comparison(ds, ax=plt.subplots()[1]),
    ],
)
def test_every_plot_says_how_the_models_differ(draw):
    ds = both(BAR.replace(specularity=0.8), density=[1e11, 2e11])
    figure = draw(ds)
    figure.draw_without_rendering()
    (note,) = {text for text in figure.findobj(Text) if "diffuse" in text.get_text()}
    assert note.get_text().split() == " ".join(mismatches.of(ds)).split()
    room = note.get_window_extent()
    assert all(figure.bbox.contains(*corner) for corner in room.corners())
    assert not any(room.overlaps(ax.bbox) for ax in figure.axes)


def test_names_never_overprint():
    probes = {f"probe_{n}": box(4 + 0.1 * n, 1, 4.05 + 0.1 * n, 1.2) for n in range(20)}
    figure = tmf.plot.device(tmf.Device(box(0, 0, 10, 1), probes, density=1e11))
    for width in 6, 4:
        figure.set_figwidth(width)
        figure.draw_without_rendering()
        rooms = [text.get_window_extent() for text in figure.axes[0].texts]
        assert len(rooms) == 20 and not any(a.overlaps(b) for a, b in itertools.combinations(rooms, 2))


def test_a_gated_device_shows_its_local_density():
    ax = tmf.plot.device(GATED).axes[0]
    density = next(each for each in ax.collections if each.get_array() is not None).get_array()
    np.testing.assert_allclose(density[0, [len(density[0]) // 4, len(density[0]) * 5 // 8]], [4, -4], rtol=1e-3)
    assert "top" in [text.get_text() for text in ax.texts] and ax.get_ylim()[1] < 4
    plt.close("all")
    assert shapes.png(GATED).startswith(b"\x89PNG") and not plt.get_fignums()


NOTEBOOK = """
from IPython.core.interactiveshell import InteractiveShell
shell, shown = InteractiveShell.instance(), []
shell.enable_gui = lambda gui: None
shell.display_formatter.active_types = shell.display_formatter.format_types
shell.display_pub.publish = lambda data, *_, **__: shown.append(data)
shell.displayhook.write_format_data = lambda data, *_: shown.append(data)
shell.displayhook.write_output_prompt = lambda: None
shell.run_cell("%matplotlib inline\\nimport tmf; bar = tmf.presets.focusing_bar()")
for cell in "tmf.plot.device(bar)", "figure = tmf.plot.device(bar)", "figure", "bar":
    shown.clear()
    shell.run_cell(cell)
    print("pictures", sum("image/png" in data for data in shown))
"""


def test_a_notebook_shows_each_figure_and_a_device_once(tmp_path, monkeypatch):
    pytest.importorskip("IPython")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    printed = subprocess.check_output([sys.executable, "-c", NOTEBOOK], text=True)
    assert printed.count("pictures 1") == 4, printed


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: tmf.plot.fan(both(density=[1e11, 2e11]), y="top"), "run over 'density', 'B'"),
        (lambda: tmf.plot.comparison(both().resistance, voltage=(4, 3)), "only one resistance"),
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
