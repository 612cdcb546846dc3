import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.io.samples import BY_INDEX, TRACES, B, R, rows
from tmf.base.errors import TmfError, TmfWarning
from tmf.io.traces.reading import read_trace

HEAD = "B (T),R (Ohm)\n"
CSV = HEAD + rows("{b},{r}\n")


def assert_sample(trace):
    assert_allclose(trace.B, B, atol=1e-15)
    assert_allclose(trace, R)
    assert (trace.dims, trace.units, trace.B.units) == (("B",), "Ω", "T")


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
@pytest.mark.parametrize("form", TRACES)
def test_every_form(read, form, encoding, ending):
    text, options = TRACES[form]
    assert_sample(read(text.replace("\n", ending), encoding, **options))


@pytest.mark.parametrize(
    "encoding", ["utf-16-le", "utf-16-be", "utf-32", "shift_jis", "gbk", "cp1253", "mac_roman", "cp437"]
)
def test_the_ohm_sign_in_other_encodings(read, encoding):
    assert_sample(read(TRACES["csv"][0], encoding))


def test_names_in_code_pages(read):
    text = "Поле (T);R (Ohm)\n" + rows("{b};{r}\n")
    with pytest.raises(TmfError, match="read as cp1252; pass encoding="):
        read(text, "cp1251", field="Поле")
    assert_sample(read(text, "cp1251", field="Поле", encoding="cp1251"))
    assert_sample(read("B (T);Größe (µV)\n" + rows("{b};{r}\n"), "cp1252", voltage="größe", current=1e-6))


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("separator", ["\t", ";", "; ", "|", " ", "   ", '","'])
def test_separators_and_decimal_marks(read, separator, mark):
    quote = '"' * ('"' in separator)
    text = f"{quote}B (T){separator}R (Ohm){quote}\n" + rows(f"{quote}{{b}}{separator}{{r}}{quote}\n").replace(
        ".", mark
    )
    assert_sample(read(text))


@pytest.mark.parametrize(
    ("field", "tesla", "resistance", "ohms"),
    [
        ("H (kOe)", 0.1, "R (mΩ)", 1e-3),
        ("B/mT", 1e-3, "R / MOhm", 1e6),
        ("FIELD (MT)", 1e-3, "R (KOHM)", 1e3),
        ("B m T", 1e-3, "R k Ohm", 1e3),
        ("B in gauss", 1e-4, "R(xx) [k\u2126]", 1e3),
    ],
)
def test_units_in_headings(read, field, tesla, resistance, ohms):
    assert_sample(read(f"{field},{resistance}\n" + rows("{b:e},{r:e}\n", 1 / tesla, 1 / ohms)))


def test_no_unit_warns_and_a_given_unit_overrides(read):
    with pytest.warns(TmfWarning, match="has no unit, and is read as [TΩ]") as caught:
        assert_sample(read("x,y\n" + rows("{b},{r}\n"), field="X", resistance="1"))
    assert len(caught) == 2
    assert_sample(read(HEAD + rows("{b},{r}\n", 1e4), field_unit="Oe"))


def test_spellings_of_numbers(read):
    trace = read(HEAD.replace(",", ";") + "−1;1.234,5\n+,5;1 000\n2D0;1,5E+3\n3;NaN\n4;#N/A\n;7\n")
    assert (trace.B.values.tolist(), trace.values.tolist()) == ([-1, 0.5, 2], [1234.5, 1000, 1500])


def test_a_comma_that_may_mark_thousands(read):
    text = "B (T)\tR (Ohm)\n1\t1,234\n2\t987\n"
    with pytest.raises(TmfError, match=r"Line 2.*'1,234'.*decimal="):
        read(text)
    assert read(text, decimal=",").values.tolist() == [1.234, 987]
    assert read(text, decimal=".").values.tolist() == [1234, 987]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("B (T),Rxx (Ohm),Rxy (Ohm)\n" + rows("{b},{r},{n}\n"), {}, r"Columns 1, 2 each.*2 'Rxy \(Ohm\)'"),
        ("B (T),R (Ohm),R (Ohm)\n" + rows("{b},{r},{n}\n"), {"resistance": "R"}, "Give an index"),
        (rows("{b},{r}\n"), {}, r"No column has a unit of field.*0 \(no name\)"),
        (CSV, {"resistance": "R (Ohn)"}, "Did you mean 'R"),
        (CSV, {"resistance": 2}, "not a column"),
        (CSV, {**BY_INDEX, "resistance": 0}, "named twice"),
        (CSV, {"field_unit": "K"}, "field_unit is 'K'"),
        (CSV, {"voltage": 1}, "needs the current"),
        (CSV, {"resistance": 1, "current": 1e-7}, "does not convert to V"),
        (CSV, {"sweep": "down"}, r"0 \(up\)"),
        (CSV.replace("Ohm", "V"), {"resistance": 1}, "give the current"),
        (CSV.replace("Ohm", "V"), {"voltage": 1, "current": 100}, "current is 100 A"),
        (CSV.replace("Ohm", "Ohm-m"), {"resistance": 1}, "'Ohm-m'.*resistance_unit"),
        (CSV.replace("Ohm", "MOHM"), {"resistance": 1}, "'MOHM'"),
        (CSV.replace("28.5", "28.5x"), {}, "Line 4: '28.5x'"),
        (CSV.replace("1520.5", "15x0.5"), {}, "Line 2: '15x0.5'"),
        (CSV.replace("28.5", "28,5"), {}, "Line 4 has 3 cells"),
        (CSV.replace(",", ";").replace("28.5", "28,5"), {}, "Line 4.*another decimal mark"),
        (CSV.replace(".", ","), BY_INDEX, "separate columns or mark decimals"),
        (CSV + "T (K),R (Ohm)\n1,2\n", {}, "Line 8.*one table"),
        (CSV + "\0\0\0", {}, "zero byte"),
        (rows("{b} {r} {n}\n").replace(" 28.5", ""), BY_INDEX, "Line 3 has 2 cells"),
        (HEAD + rows("0.5,{r}\n"), {}, "constant"),
        (TRACES["qtlab"][0], {**BY_INDEX, "field": "y", "resistance": 2}, "constant"),
        (TRACES["ppms"][0], {"resistance": "Bridge 2 Resistance"}, "holds no values"),
        (TRACES["labview"][0].replace("mT", "T", 1), {}, "other units"),
        ("(0.5)\t(1.5)\n" + rows("{b}\t{r}\n"), BY_INDEX, "Line 1"),
        ("B_T,Rxx,Spare_Ohms\n" + rows("{b},{r},NaN\n"), {}, "holds no values. Pick another with resistance="),
        ("B_T,Rxx,Spare_Ohms\n" + rows("{b},{r},0\n"), {}, "constant. Pick the measured one with resistance="),
        ("B_T,X,Vbg (V)\n" + rows("{b},{r},{n}\n"), {"current": 1e-7}, "Only the gate's column"),
        ("B,V_g,R_Ohm\n" + rows("{b},{n},{r}\n"), {}, "No column has a unit of field"),
        (CSV, {"gate_unit": "V"}, "needs the column"),
        (CSV, {"gate": np.arange(3)}, "gate must be a column's name"),
        (CSV, {"gate": 0, "gate_unit": "V"}, "named twice"),
        (CSV, {"sheet": 0}, "this is a text file"),
        (HEAD, {}, "No rows"),
        ("PK\x03\x04", {}, "spreadsheet"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_doubt_is_refused(read, text, options, message):
    with pytest.raises(TmfError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV + "0.5", "cut short"),
        (CSV + "0.5,9.9e37\n", "overload"),
        (CSV + "End of run\n", "Line 8 holds no numbers"),
        (CSV + "Mean,12\n", "'Mean'"),
        (CSV + "0.5,#DIV/0!\n", "#DIV/0! in place of a number. Left out: line 8"),
        (CSV.replace("\n", "\n-1,#VALUE!\n", 1), "line 2"),
        (CSV + "#WERT!,5\n", "#WERT!"),
        (CSV + "#REF!,#REF!\n", "#REF!"),
        (CSV + "0.5,Err:502\n", "Err:502"),
        (CSV + "0.5,-1.#IND00\n", "#IND"),
    ],
    ids=lambda value: value[-10:],
)
def test_a_row_that_is_left_out_is_reported(read, text, message):
    with pytest.warns(TmfWarning, match=message):
        assert_sample(read(text))


@pytest.mark.parametrize("form", ["({r}+1e-08j)", " ({r:e}-2.0e+00j)", "{r}+0.5i", "{r} +-1.5 i"])
def test_complex_numbers_give_their_real_part(read, form):
    with pytest.warns(TmfWarning, match="its real part is used"):
        assert_sample(read("B (T)\tX (uV)\n" + rows("{b}\t" + form + "\n"), current="1 uA"))


def test_a_constant_column_is_not_the_signal(read):
    assert_sample(read("B (T),Excitation (V),X (uV)\n" + rows("{b},1.0,{r}\n"), current="1 uA"))


def test_a_repeated_header_and_comments_are_skipped(read):
    assert_sample(read(CSV.replace("0.125,149", f"# paused\n\n{HEAD}0.125,149")))


def test_dates_with_spaces_and_a_comment_over_two_lines(read):
    text = "when,note,B (T),R (Ohm)\n" + rows("2 Jan 2020 09:00,ok,{b},{r}\n")
    assert_sample(read(text.replace("ok", '"helium\nlow"', 1)))


@pytest.mark.parametrize("encoding", ["utf-8", "shift_jis"])
def test_a_row_of_units_after_a_stray_byte(tmp_path, encoding):
    (tmp_path / "a.csv").write_bytes(b"\xe9 \n" + TRACES["spreadsheet"][0].encode(encoding))
    assert_sample(read_trace(tmp_path / "a.csv"))


def test_up_and_down_sweeps_with_jitter(read):
    ramp = np.linspace(-1, 1, 201)
    fields = np.concatenate([ramp, ramp[-2::-1], ramp[1:]])
    fields[5:-5:7] += np.where(abs(fields[5:-5:7]) < 0.9, 0.015, 0)
    text = HEAD + "".join(f"{b:.4f},{row}\n" for row, b in enumerate(fields))
    assert read(text).sweep.values.tolist() == [0] * 201 + [1] * 200 + [2] * 200
    assert read(text, sweep="down").values.tolist() == list(range(201, 401))
    assert read(text, sweep="up").values.tolist() == [*range(201), *range(401, 601)]
    assert read(text, sweep=2).values.tolist() == list(range(401, 601))


def test_a_turning_point_measured_twice(read):
    text = HEAD + "".join(f"{b},1\n" for b in [0, 1, 2, 2.001, 1, 0])
    assert read(text).sweep.values.tolist() == [0, 0, 0, 1, 1, 1]


def test_each_block_of_a_qcodes_map_is_a_sweep(read):
    text = '# gate\tB\tR\n# "Gate"\t"B (T)"\t"R (Ohm)"\n# 3\t6\n' + "\n".join(
        rows(f"{g}\t{{b}}\t{{r}}\n") for g in range(3)
    )
    with pytest.warns(TmfWarning, match="along 0 'gate'"):
        assert read(text).sweep.values.tolist() == [0] * 6 + [1] * 6 + [2] * 6
    assert_sample(read(text, sweep=1))


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf(tmp_path, engine):
    field = ("field", np.array(B) * 1e3, {"units": "mT"})
    variables = {
        "r": ("field", np.array(R) / 1e3, {"units": "kOhm", "long_name": "Rxx"}),
        "map": (("field", "gate"), np.outer(R, [2, 1]), {"units": "Ohm"}),
        "other": ("time", [1.0, 2.0], {"units": "Ohm"}),
    }
    xr.Dataset(variables, {"field": field}).to_netcdf(
        path := tmp_path / "trace.nc",
        engine=engine,
        encoding={"r": {"dtype": "i4", "scale_factor": 1e-5, "_FillValue": -1}},
    )
    assert_sample(read_trace(path, resistance="rxx"))
    if engine == "h5netcdf":
        with pytest.raises(TmfError, match="not on one grid"):
            read_trace(path, resistance="other")
        with pytest.warns(TmfWarning, match="along 'gate'"):
            assert_sample(read_trace(path, resistance="map")[6:])
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(TmfError, match="cut short"):
        read_trace(path, resistance="rxx")
