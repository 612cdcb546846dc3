import math
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tmf import materials, presets
from tmf.base.errors import TmfError, TmfWarning
from tmf.device import description
from tmf.device.puddles import Puddles
from tmf.io.device_files import is_stored_result, read_device

FIXTURE = Path(__file__).parent / "fixtures" / "device_v1.toml"
PRESET = 'preset = "focusing_bar"\nwidth = "1.5 µm"  # Größe\ndensity = -2e11\n'
WIRE = (
    "density = 1e12\nbody = { box = [0, 0, 2, 1] }\n[leads]\na = { box = [-1, 0, 0, 1] }\nb = { box = [2, 0, 3, 1] }\n"
)


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8"):
        (tmp_path / "device.toml").write_bytes(text.encode(encoding))
        return read_device(tmp_path / "device.toml")

    return write_and_read


def test_version_1_still_opens():
    device = read_device(FIXTURE)
    assert list(device.leads) == ["drain", "01", "3"]
    assert (device.current, device.voltage) == (("01", "drain"), ("3", "drain"))
    assert device.body.area == pytest.approx(3 - 0.04 - 0.02 - math.pi * 0.01, abs=2e-5)
    assert device.leads["drain"].bounds == pytest.approx((3, 0, 3.5, 1))
    options = device.fermi_energy, device.crystal_angle, device.specularity, device.mean_free_path
    assert options == pytest.approx((-50, 30, 0.5, 2.5))


def test_the_example_of_polygons():
    device = read_device(Path(__file__).parents[2] / "examples" / "polygons.toml")
    assert device.body.area == pytest.approx(1.8 - math.pi * 0.01, abs=2e-5)


@pytest.mark.parametrize("name", presets.__all__)
def test_every_preset(read, name):
    assert read(f'preset = "{name}"\nwidth = 1.25') == getattr(presets, name)(width=1.25)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(read, encoding, ending):
    assert read(PRESET.replace("\n", ending), encoding) == presets.focusing_bar(width=1.5, density=-2e11)


@pytest.mark.parametrize("unit", ["um", "µm", "μm", "UM"])
def test_letter_case_and_micrometres(read, unit):
    assert read(f'PRESET = "Focusing Bar"\nProbe-Width = "0.2 {unit}"') == presets.focusing_bar(probe_width=0.2)


def test_lead_names_keep_their_case_and_order(read):
    assert list(read(WIRE.replace("a =", '"1E3" =').replace("b = { box", "Current = { BOX")).leads) == [
        "1E3",
        "Current",
    ]


def test_a_name_in_a_legacy_code_page_is_not_guessed_silently(read):
    with pytest.warns(TmfWarning, match="cp1252.*'é'"):
        read(WIRE.replace("a =", '"é" ='), "cp1252")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PRESET + "spacng = 1", "Did you mean 'spacing'"),
        (PRESET + "WIDTH = 1", "given twice"),
        (PRESET + "format_version = 2\nnovelty = 1", "newer tmf"),
        (PRESET + "spacing = 1 um", "need quotes"),
        (PRESET + "spacing = 0,5", "line 4.*with a point"),
        (PRESET + "spacing = “1 um”", "straight quotes"),
        (PRESET + "spacing = \"__import__('os').getcwd()\"", "Give a number"),
        (PRESET + "body = []", "preset and body"),
        ('prest = "hall_bar"', "Did you mean 'preset'"),
        ('preset = "focussing_bar"', "Did you mean 'focusing_bar'"),
        (WIRE + "specularity = 0.5", "Move it above"),
        (WIRE + "current = ['a', 'b']", "Move it above"),
        (WIRE + "[leads.c]\nbox = [1, 1, 2, 2]\ndensity = 1e11", "before the first"),
        (WIRE + "c = [1, 1, 2, 2]", "Lead 'c'.*box"),
        (WIRE + "c = { box = [1, true, 2, 2] }", "Lead 'c'.*True"),
        (WIRE + "c = { box = [1, 1, 2, nan] }", "finite"),
        (WIRE.replace("2, 1] }", "2, 1], holes = [{ circle = [9, 9, 1] }] }"), "hole 1"),
        (WIRE.partition("[leads]")[0], re.escape("[leads]")),
        ("body = " + "[" * 5000, "nested"),
        ("a" + ".a" * 5000 + " = 1", "dotted"),
        ("", "empty"),
        (WIRE + "overlap = 'edge'", "Move it above"),
        (WIRE + "puddles = { rms = 5 }", "Move it above"),
        (WIRE + "[gates]\nbox = [0, 0, 1, 1]", re.escape("[gates.top]")),
        (WIRE + "[gates.top]\nbox = [0, 0, 1, 1]\ndensity = 2.5", "Gate 'top'.*volts"),
        (WIRE + "[gates.top]\ndensity = 0", "Gate 'top' needs exactly one of vertices"),
        (WIRE + "[gates.top]\nlayer = 4\ndensity = 0", "no mask"),
        (WIRE + "[gates.top]\nbox = [0, 0, 1, 1]\nshapes = [[]]", "one shape, or else a list"),
        (WIRE + "[puddles]\nlength = 0.1", "need their rms"),
        (WIRE + "[puddles]\nrms = 1\nsed = 1", "Did you mean 'seed'"),
        (PRESET + "puddles = 5", "must be a table"),
        (PRESET + "potential = 'absent.csv'", "Cannot open.*absent"),
    ],
    ids=lambda value: value[-20:],
)
def test_mistakes_are_named(read, text, message):
    with pytest.raises(TmfError, match=f"device.toml.*{message}"):
        read(text)


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(TmfError, match=r"Cannot open.*absent\.toml"):
        read_device(tmp_path / "absent.toml")
    with pytest.raises(TmfError, match="folder"):
        read_device(tmp_path)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_the_device_of_a_stored_result(tmp_path, engine):
    device = read_device(FIXTURE).replace(puddles=Puddles(rms=2))
    stored = xr.Dataset({"R": ("B", [1.0])}, attrs={"format_version": 1, "device": description.to_json(device)})
    stored.to_netcdf(path := tmp_path / "run", engine=engine)
    assert is_stored_result(path) and read_device(path) == device
    stored.drop_attrs().to_netcdf(path, engine=engine)
    with pytest.raises(TmfError, match="not a tmf result"):
        read_device(path)
    path.write_bytes(path.read_bytes()[:30])
    with pytest.raises(TmfError, match="damaged"):
        read_device(path)


def test_the_device_of_a_result_of_format_1():
    from tmf.results import datasets, storage

    path = Path(__file__).parents[1] / "fixtures" / "synthetic_result_v1.nc"
    assert read_device(path) == datasets.device_of(storage.load(path))
    assert not any(map(is_stored_result, [FIXTURE, FIXTURE.parent, "absent.nc"]))


def test_numbers_in_quotes_and_pasted_spaces(read):
    text = 'preset\xa0=\u202f"focusing_bar"\xa0# it\'s\n\xa0specularity = "0.85"\u200b\nwidth = "1.5\xa0µm"'
    assert read(text) == presets.focusing_bar(specularity=0.85, width=1.5)


def test_a_lead_may_have_the_name_of_an_option(read):
    assert list(read(WIRE.replace("a =", "gates =").replace("b =", "potential =")).leads) == ["gates", "potential"]


def test_gates_puddles_and_edge_contacts(read):
    device = read(
        'unit = "mm"\noverlap = "Edge"\nmobility = 2e5\n'
        + WIRE.replace("1]", '"1 um"]').replace("2,", "0.002,")
        + '[gates.Top]\nBox = [0, 0, 0.0005, 0.001]\ndensity = -4e11\nwidth = "30 nm"\n'
        + "[gates.split]\nshapes = [{ box = [1e-3, 0, 2e-3, 2e-4] }, [[1e-3, 1e-3], [2e-3, 1e-3], [2e-3, 8e-4]]]\n"
        + "fermi_energy = 10\n[puddles]\nRMS = 5\nlength = 0.1\nseed = 3"
    )
    assert (device.overlap, device.mobility, device.puddles) == ("edge", 2e5, Puddles(rms=5, length=0.1, seed=3))
    top, split = device.gates["Top"], device.gates["split"]
    assert (top.shape.area, top.density, top.width) == pytest.approx((0.5, -4e11, 0.03))
    assert (split.shape.area, split.fermi_energy) == pytest.approx((0.3, 10))


def test_materials(read):
    assert read(PRESET + '[Material]\nKind = "parabolic"\nmass = 0.067').material == materials.Parabolic(mass=0.067)
    assert read(PRESET + 'material = "bilayer"').material == materials.Bilayer()


X, Y = np.array([0, 0.5, 1, 2]), np.array([0, 0.5, 1])
ENERGIES = 3 + 10 * X[:, None] - 4 * Y


def points(form, length=1.0, energy=1.0):
    rows = [(x * length, y * length, ENERGIES[i, j] * energy) for j, y in enumerate(Y) for i, x in enumerate(X)]
    return "".join(form.format(*row) for row in reversed(rows))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (points("{} {} {}\n"), ""),
        ("V (eV);y (nm);x (nm)\n" + points("{2};{1};{0}\n", 1e3, 1e-3).replace(".", ","), ""),
        ("x_m,y_m,U_meV,node\n" + points("{},{},{},7\n", 1e-6), ""),
        ("% Nodes: 12\n% Length unit: nm\n% x    y    z    V (V)\n" + points("{}  {}  30  {}\n", 1e3, -1e-3), ""),
        (
            "a,b,n,phi\n" + points("{},{},7.5,{}\n", 1e3, -1),
            "x='a'\ny=1\nvalues='phi'\nlength_unit='nm'\nvalue_unit='mV'",
        ),
    ],
    ids=["bare", "spreadsheet", "suffixes", "COMSOL", "named"],
)
def test_a_potential_from_a_table(read, tmp_path, text, keys):
    (tmp_path / "map.txt").write_text(text)
    potential = read(f'{WIRE}[potential]\nfile = "map.txt"\n{keys}').potential
    assert potential.values == pytest.approx(ENERGIES) and potential.x.values == pytest.approx(X)


def test_a_potential_from_netcdf(read, tmp_path):
    coords = {"x": ("x", X * 1e3, {"units": "nm"}), "y": ("y", Y, {"units": "um"})}
    xr.DataArray(ENERGIES / 1e3, coords, ("x", "y"), attrs={"units": "eV"}).T.to_netcdf(tmp_path / "map.nc")
    assert read('potential = "map.nc"\n' + WIRE).potential.values == pytest.approx(ENERGIES)


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        (points("{} {} {}\n") + "0.3 0.7 1.0\n", TmfError, "regular grid"),
        (points("{} {} {}\n").replace("0.5 0.5", "1.0 0.5"), TmfError, "once each"),
        (points("{} {} {}\n").replace("13.0", "NaN"), TmfError, r"no value.*\(1, 0\)"),
        (points("{} {} {}\n", 1e-6), TmfError, "but the body needs"),
        ("x y a b\n" + points("{} {} 1.5 {}\n"), TmfError, "Name the column of values"),
        (points("{} {} {}\n", 1e3), TmfWarning, "length_unit"),
        (points("{} {} {}\n", 1, 1e-3), TmfWarning, "value_unit"),
    ],
    ids=["mesh", "twice", "NaN", "metres", "columns", "nm", "volts"],
)
def test_a_doubtful_potential(read, tmp_path, text, kind, message):
    (tmp_path / "map.txt").write_text(text)
    with (pytest.raises if kind is TmfError else pytest.warns)(kind, match=message):
        read('potential = "map.txt"\n' + WIRE)
