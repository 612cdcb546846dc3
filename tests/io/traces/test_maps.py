"""Maps in text files. In each, R = 100 × (the place of the line among the set values, from 1) + 10 B."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tmf.base.errors import TmfError, TmfWarning

HEAD = "B (T),Vg (V),R (Ohm)"
GATES = np.array([-10, -0.1, 0, 0.1, 5])
RAMP = np.linspace(-0.4, 0.4, 21)
LOOP = np.r_[RAMP, RAMP[::-1]]


def table(head, *columns):
    return head + "\n" + "".join(",".join(f"{cell:.9g}" for cell in row) + "\n" for row in zip(*columns, strict=True))


def measured(order, fields=LOOP, lines=5):
    """The field, as it is read back, and the line of each row."""
    line, B = np.meshgrid(np.arange(lines), fields, indexing="ij")
    if order == "to and fro":
        line[:, 1::2] = line[::-1, 1::2]
    line, B = (each.ravel("C" if order == "field first" else "F") for each in (line, B))
    rng = np.random.default_rng(0)
    rows = {"shuffled": rng.permutation(B.size), "by field": np.argsort(B)}.get(order, slice(None))
    return (B + rng.normal(0, 1e-4, B.size))[rows], line[rows]


def signal(B, line):
    return 100 * (line + 1) + 10 * B


def assert_lines(trace, name, values, rows, tolerance=0.0):
    line = np.round(trace.values / 100).astype(int) - 1
    assert trace.size == rows and (np.diff(trace.line) >= 0).all()
    assert len(set(zip(trace.line.values, line, strict=True))) == trace.line.max() + 1 == len(values)
    assert_allclose(trace, signal(trace.B, line))
    if name:
        assert_allclose(trace[name], np.array(values)[line], atol=tolerance)
        assert len(np.unique(trace[name])) == len(values)


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("order", ["field first", "gate first", "to and fro", "shuffled", "by field"])
def test_a_map_in_any_order_of_rows(read, order, noise):
    B, line = measured(order)
    gate = GATES[line] + np.random.default_rng(1).normal(0, noise, B.size).round(3)
    trace = read(text := table(HEAD, B, gate, signal(B, line)), gate="Vg")
    assert_lines(trace, "gate", GATES, 210)  # read back or not, they are the values that were set
    with pytest.warns(TmfWarning, match=r"map.*'Vg \(V\)'. Its 5 lines"):
        assert_lines(read(text), None, GATES, 210)
    if order not in ("shuffled", "by field"):
        assert trace.sweep.values.tolist() == np.repeat(np.arange(10), 21).tolist()
        assert_allclose(read(text, gate=1, sweep="down").B, np.tile(RAMP[::-1], 5), atol=1e-3)


def test_one_sweep_of_a_map_is_a_trace(read):
    B, line = measured("gate first", RAMP)
    trace = read(table(HEAD, B, 1e3 * GATES[line], signal(B, line)), gate="Vg", gate_unit="mV", sweep=4)
    assert "line" not in trace.coords and (trace.gate == 5).all()
    assert_allclose(trace, 500 + 10 * RAMP, atol=0.01)


def test_temperatures_that_scatter_in_proportion(read):
    values, (B, line) = np.array([0.3, 0.5, 4, 50, 300]), measured("field first")
    kelvin = values[line] * np.random.default_rng(1).normal(1, 0.003, B.size)
    trace = read(table("B (T),T (mK),R (Ohm)", B, 1e3 * kelvin, signal(B, line)), temperature="T")
    assert_lines(trace, "temperature", values, 210, 0.5)


def test_a_gate_and_a_temperature_together(read):
    B, line = measured("gate first", lines=6)
    text = table("B (T),Vg (V),T (K),R (Ohm)", B, line % 3, 4 + 46 * (line // 3), signal(B, line))
    trace = read(text, gate="Vg", temperature="T")
    assert_lines(trace, "line", range(6), 252)
    assert trace.temperature.values[::42].tolist() == [4, 4, 4, 50, 50, 50]
    with pytest.warns(TmfWarning, match=r"along 2 'T \(K\)'. Its 6 lines"):
        assert_lines(read(text, gate="Vg"), None, range(6), 252)


def test_an_unnamed_column_is_seen_to_be_stepped(read):
    B, line = measured("gate first")
    with pytest.warns(TmfWarning, match="along 2 'dac1'"):
        trace = read(table("B (T),R (Ohm),dac1", B, signal(B, line), GATES[line]))
    assert_lines(trace, None, GATES, 210)


def test_what_changes_along_one_trace_makes_no_map(read):
    others = {
        "Sweep": np.arange(42) // 21,
        "Direction": 1 - 2 * (np.arange(42) // 21),
        "Time (s)": np.arange(42) + 500 * (np.arange(42) // 21),
        "T (K)": np.linspace(4.2, 4.23, 42).round(2),
        "Vg (V)": np.random.default_rng(0).integers(-1, 2, 42) / 1e3,
        "Rxy (V)": LOOP**2,
        "Excitation (uA)": 1 + (abs(LOOP) > 0.2) * np.sign(LOOP),
    }
    text = table("B (T),R (Ohm)," + ",".join(others), LOOP, signal(LOOP, 0), *others.values())
    assert set(read(text).coords) == {"B", "sweep"}
    assert set(read(text, gate="Vg", temperature="T").coords) == {"B", "sweep", "gate", "temperature"}


def test_rows_logged_between_the_lines_are_left_out_and_an_interrupted_line_is_kept(read):
    B, gate = np.r_[LOOP, [-0.4] * 9, LOOP, [-0.4] * 9, LOOP[:4]], np.r_[[0] * 42, 1:10, [10] * 42, 11:20, [20] * 4]
    with pytest.warns(TmfWarning, match="18 rows lie between the lines"):
        trace = read(table(HEAD, B, gate, signal(B, gate / 10)), gate="Vg")
    assert_lines(trace, "gate", [0, 10, 20], 88)


def test_a_gate_that_is_swept_through_no_fixed_values(read):
    starts = np.random.default_rng(0).permutation(21)[:, None] / 210
    gate, B = (starts + np.arange(0, 3, 0.1)).ravel(), np.repeat(RAMP, 30)
    with pytest.warns(TmfWarning, match="sorted into 30 lines"):
        trace = read(table(HEAD, B, gate, gate), gate="Vg")
    assert trace.size == 630 and abs(trace - trace.gate).max() < 0.07


def test_a_gate_that_follows_the_field_is_refused(read):
    with pytest.raises(TmfError, match="not held at any value"):
        read(table(HEAD, LOOP, 10 * LOOP, signal(LOOP, 0)), gate="Vg")


def test_a_temperature_that_drifts_is_reported(read):
    with pytest.warns(TmfWarning, match="strays by up to 0.2 K"):
        trace = read(table("B (T),T (K),R (Ohm)", RAMP, 4 + RAMP / 2, signal(RAMP, 0)), temperature="T")
    assert_allclose(trace.temperature, 4)


def test_a_gate_that_is_written_once_for_each_block(read):
    B, line = measured("field first")
    gate = np.where(np.diff(line, prepend=-1), GATES[line], np.nan)
    assert_lines(read(table(HEAD, B, gate, signal(B, line)).replace("nan", ""), gate="Vg"), "gate", GATES, 210)


def test_a_gate_that_stands_in_a_comment_above_each_block(read):
    blocks = (table(f"# Vg = {gate:g} V, Time: 9:0{n}", RAMP, signal(RAMP, n)) for n, gate in enumerate(GATES))
    text = "B (T),R (Ohm)\n" + "".join(blocks)
    assert_lines(read(text, gate="Vg"), "gate", GATES, 105)
    with pytest.warns(TmfWarning, match="along 2 'Vg' in V"):
        assert_lines(read(text), None, GATES, 105)


@pytest.mark.parametrize(
    ("corner", "heading", "options"),
    [
        ("B (T) \\ Vg (V)", "{:g}", {}),
        ("Field (T)", "Vg = {:g} V", {}),
        ("", "{:g}", {"field_unit": "T", "gate_unit": "V"}),
    ],
)
def test_a_matrix_with_a_gate_in_each_column(read, corner, heading, options):
    text = table(",".join([corner, *map(heading.format, GATES)]), RAMP, *signal(RAMP, np.arange(5)[:, None]))
    assert_lines(read("Synthetic\n" + text, gate="columns", resistance_unit="ohm", **options), "gate", GATES, 105)


def test_a_matrix_with_a_gate_in_each_row(read):
    head = "Vg (V) / B (mT)," + ",".join(f"{1e3 * B:.0f}" for B in RAMP)
    text = table(head, GATES, *signal(RAMP[:, None], np.arange(5)))
    assert_lines(read(text, gate="rows", resistance_unit="ohm"), "gate", GATES, 105)
    with pytest.raises(TmfError, match="a number at the head of each column"):
        read(table(HEAD, RAMP, RAMP, RAMP), gate="rows")
    with pytest.raises(TmfError, match="gate='columns'"):
        read(text)
