import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import constants
from shapely import box

import tmf
from tests import synthetic
from tmf import analysis
from tmf.comparison import side_by_side

BAR = tmf.presets.focusing_bar()
B = np.linspace(-0.1, 0.4, 101)
B_1 = 2 * constants.hbar * np.sqrt(np.pi * BAR.density * 1e4) / (constants.e * 1e-6)
# Peaks at 0.14 and 0.28 T and dips at 0.07 and 0.21 T.
SHAPE = sum(height * np.exp(-(((B - 0.07 * k) / 0.02) ** 2)) for k, height in enumerate([-50, 150, -70, 50], 1))


def test_the_focusing_fields_are_the_formulas_with_the_sign_of_the_carriers():
    np.testing.assert_allclose(analysis.focusing_fields(BAR), B_1 * np.arange(1, 4), rtol=1e-8)
    holes = tmf.presets.focusing_bar(spacing=2, density=-BAR.density)
    np.testing.assert_allclose(analysis.focusing_fields(holes, orders=1), [-B_1 / 2], rtol=1e-8)


@pytest.mark.parametrize("preset", ["opposite_probes", "hall_cross", "hall_bar"])
def test_leads_on_different_edges_do_not_focus(preset):
    with pytest.raises(tmf.TmfError, match="nothing focuses"):
        analysis.focusing_fields(getattr(tmf.presets, preset)())


def test_the_terms_are_the_papers_products_and_add_up_to_the_resistance():
    ds = synthetic.result(samples=2, failed=[0])
    parts, T = analysis.terms(ds), ds.transmission.values
    np.testing.assert_allclose(parts.sum("term", skipna=False), ds.resistance)
    ratio = -T[..., 2, 1] * T[..., 3, 0] / (T[..., 3, 1] * T[..., 2, 0])
    np.testing.assert_allclose(parts.sel(term="first") / parts.sel(term="second"), ratio)
    assert parts.sel(term="first").min() > 0


def test_the_terms_need_four_different_leads():
    with pytest.raises(tmf.TmfError, match="This device has 5"):
        analysis.terms(synthetic.result(device=tmf.presets.five_terminal()))
    with pytest.raises(tmf.TmfError, match="3 are measured"):
        analysis.terms(synthetic.result(), voltage=(3, 1))


def test_extrema_are_found_through_ripples_gaps_and_any_order_of_fields():
    R = SHAPE + 4 * np.cos(2 * np.pi * B / 0.01) * (abs(B - 0.175) > 0.12)
    R[[10, 46]] = np.nan
    order = np.random.default_rng(0).permutation([*range(101), 48])
    table = analysis.extrema(synthetic.result_with(R[order], B[order]))
    table = table[abs(table.resistance) > 10]  # the flat ends stand above the first dip, and are a peak of 4 Ω
    assert table.kind.tolist() == ["dip", "peak", "dip", "peak"]
    np.testing.assert_allclose(table.B, [0.07, 0.14, 0.21, 0.28])
    np.testing.assert_allclose(table.resistance, [-50, 150, -70, 50], atol=0.01)
    np.testing.assert_allclose(table.semiclassical, B_1 * np.array([0.5, 1, 1.5, 2]), rtol=1e-8)


def test_swapped_probes_make_the_focusing_peaks_dips():
    table = analysis.extrema(synthetic.result_with(SHAPE, B), voltage=(4, 3)).dropna()
    assert list(zip(table.kind, table.order, strict=True)) == [("peak", 0.5), ("dip", 1), ("peak", 1.5), ("dip", 2)]


def test_peaks_at_the_wrong_sign_have_no_order():
    table = analysis.extrema(synthetic.result_with(SHAPE, -B))
    assert len(table) == 4 and table.order.isna().all()


def test_noise_and_plateaus_have_no_extrema():
    noisy = synthetic.result_with(np.random.default_rng(0).uniform(-1, 1, 101), B)
    assert len(analysis.extrema(noisy)) > 10
    assert analysis.extrema(noisy.assign(resistance_error=noisy.resistance_error + 0.6)).empty
    assert analysis.extrema(synthetic.result_with(2000 + 1e-6 * SHAPE, B)).empty
    assert analysis.extrema(synthetic.result(failed=range(4))).empty


def test_each_density_has_its_own_semiclassical_field():
    table = analysis.extrema(synthetic.result(B=B, density=[0, 1e11, 4e11], samples=2)).dropna()
    assert set(table.density) == {1e11, 4e11}
    np.testing.assert_allclose(table.semiclassical, table.order * B_1 * np.sqrt(table.density / BAR.density), rtol=1e-8)


def test_the_rms_gap_skips_failed_fields():
    gap = np.array([3, -4, np.nan, 0])
    both = side_by_side(synthetic.result_with(20 + gap, B[:4]), synthetic.result_with([20] * 4, B[:4], "classical"))
    assert analysis.rms_gap(both).item() == pytest.approx(5 / np.sqrt(3))
    with pytest.raises(tmf.TmfError, match="both models"):
        analysis.rms_gap(both.sel(model="quantum"))


def test_a_changed_resistance_is_what_is_analysed():
    ds = synthetic.result_with(SHAPE, B)
    ds["resistance"] = 2 * ds.resistance
    assert analysis.extrema(ds).resistance.max() == pytest.approx(300, abs=0.1)
    assert analysis.extrema(ds, voltage=(3, 4)).resistance.max() == pytest.approx(300, abs=0.1)
    assert analysis.extrema(ds, voltage=(4, 3)).resistance.min() == pytest.approx(-150, abs=0.1)


@pytest.mark.parametrize(("dim", "names"), [("run", [0, 1]), (pd.Index(["a", "b"], name="run"), ["a", "b"])])
def test_the_users_own_dimension_is_a_column(dim, names):
    ds = xr.concat([synthetic.result_with(factor * SHAPE, B) for factor in (1, 2)], dim, data_vars="all")
    first = analysis.extrema(ds.expand_dims("model")).query("order == 1")
    assert first.run.tolist() == names and first.model.tolist() == ["quantum"] * 2
    np.testing.assert_allclose(first.resistance, [150, 300], atol=0.1)


def test_the_focusing_fields_follow_the_density_along_the_orbit():
    def gated(shape):
        return BAR.replace(gates={"top": tmf.Gate(shape, density=-4 * BAR.density, width="20 nm")})

    x0, y0, x1, y1 = BAR.body.bounds
    middle = (BAR.leads["2"].centroid.x + BAR.leads["3"].centroid.x) / 2
    everywhere, across = gated(box(x0 - 1, y0 - 1, x1 + 1, y1 + 1)), gated(box(middle, y0 - 1, x1, y1 + 1))
    np.testing.assert_allclose(analysis.focusing_fields(everywhere, orders=1), [-2 * B_1], rtol=1e-6)
    np.testing.assert_allclose(analysis.focusing_fields(gated(box(x0, y0, x0 + 0.2, y1)), orders=1), [B_1], rtol=1e-6)
    with pytest.raises(tmf.TmfError, match="changes the density"):
        analysis.focusing_fields(across)
    table = analysis.extrema(synthetic.result(device=across, B=B, gates={"top": [BAR.density, 0]}))
    assert set(table.top) == {BAR.density, 0} and set(table.dropna().top) == {BAR.density}
