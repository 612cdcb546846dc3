"""Synthetic files in the forms that instruments and layout editors write."""

import gdstk
import numpy as np
import pytest
import shapely

from tmf.device.mouths import mouths

B = [-0.25, -0.125, 0.0, 0.125, 0.25, 0.375]
R = [1520.5, -12.25, 28.5, 149.75, 52.0, 0.5]


def rows(form, field=1.0, resistance=1.0):
    return "".join(form.format(b=b * field, r=r * resistance, n=n) for n, (b, r) in enumerate(zip(B, R, strict=True)))


_SEGMENT = (
    "Channels\t2\t\t\nSamples\t3\t3\t\nY_Unit_Label\tmT\tOhms\t\nX0\t0,0E+0\t0,0E+0\t\nDelta_X\t1,0\t1,0\t\n"
    "***End_of_Header***\t\t\t\nX_Value\tMagnet (raw)\tSample (raw)\tComment\n"
)
_LABVIEW_ROWS = rows("\t{b:.3f}\t{r:.3f}\n", 1e3).replace(".", ",").splitlines(keepends=True)
BY_INDEX = {"field": 0, "resistance": 1, "field_unit": "T", "resistance_unit": "ohm"}

# Each is a file's text, and the options that read B and R from it.
TRACES = {
    "csv": ("B (T),R (Ω)\n" + rows("{b},{r}\n"), {}),
    "spreadsheet": (
        "Cooldown 3, sample A;;\nT;1,6;\n;;\nNo;Field;Rxx\n;mT;kΩ\n;;\n"
        + rows("{n};{b};{r:.5f}\n", 1e3, 1e-3).replace(".", ","),
        {},
    ),
    "ppms": (
        "[Header]\nTITLE, synthetic\nFILEOPENTIME,100.5,1/2/2020,9:00 AM\nSTARTUPAXIS, X, 2, 3, AUTO\n[Data]\n"
        "Comment,Time Stamp (sec),Magnetic Field (Oe),Bridge 1 Resistivity (Ohm-m),Bridge 1 Resistance (Ohms),"
        "Bridge 2 Resistance (Ohms),Pressure (),Map 20 ()\n" + rows(",{n}.5,{b},0.001,{r},\n", 1e4),
        {},
    ),
    "eto": (
        "[Header]\n; synthetic\n[Data]\n"
        "Comment,Time Stamp (s),Field (Oe),Resistance Ch1 (Ohms),Resistance Ch2 (Ohms)\n\n"
        + rows(",{n}.0,{b},7.5,\n,{n}.5,{b},,{r}\n", 1e4),
        {"resistance": "resistance ch2"},
    ),
    "qcodes": (
        '# magnet_set\tlockin_r\n# "Field"\t"Rxx"\n# 6\n' + rows("{b}\t{r}\n"),
        {**BY_INDEX, "field": "magnet_set", "resistance": "Rxx"},
    ),
    "qtlab": (
        "# Filename: a.dat\n# Timestamp: Thu Jan 02 09:00:00 2020\n\n# Column 1:\n#\tname: magnet (B(mT))\n#\tsize: 6\n"
        "#\ttype: coordinate\n# Column 2:\n#\tname: y (none)\n#\ttype: coordinate\n# Column 3:\n"
        "#\tname: lockin (X(uV))\n#\ttype: value\n\n" + rows("{b:e}\t0\t{r:e}\n\n", 1e3, 0.1),
        {"field": "magnet", "voltage": "lockin", "current": "100 nA"},
    ),
    "labview": (
        "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t,\nX_Columns\tNo\n"
        "***End_of_Header***\t\n\t\n" + "".join([_SEGMENT, *_LABVIEW_ROWS[:3], "\t\n", _SEGMENT, *_LABVIEW_ROWS[3:]]),
        {},
    ),
    "pymeasure": (
        "#Procedure: <Sweep>\n#Parameters:\n#\tCurrent: 1e-07 A\n#\tSteps: 6\n#Data:\nField (G),Resistance (ohm)\n"
        + rows("{b},{r}\n", 1e4),
        {},
    ),
    "nanonis": (
        "Experiment\tSweep\t\nX (m)\t1.5E-9\t\nLimits\t1\t2\n\n[DATA]\n"
        "Field (T)\tLI X (V)\tLI X [bwd] (V)\tCurrent (A)\n" + rows("{b:E}\t1.0E-3\t{r:E}\t10.0E-9\n", 1, 1e-8),
        {"voltage": "LI X [bwd]", "current": "Current"},
    ),
    "gaps": ("B [T]\t\tR [Ohm]\t\t\n\n\n" + rows("{b}\t\t{r}\t\t\n"), {}),
    "bare": (rows("{b}\t{r}\n"), BY_INDEX),
    "savetxt": ("# run 7 at 1.6 K\n# B (T) R (Ohm)\n" + rows(" {b:10.3e} {r:12.5e}\n"), {}),
    "stamps": ("time,way,B_mT,R_kOhm\n" + rows("2020-01-02 09:00:0{n},up,{b},{r:.5f}\n", 1e3, 1e-3), {}),
}

MESA, METAL = {"layer": 2, "datatype": 1}, {"layer": 3, "datatype": 2}
LAYERS = {"mesa": (2, 1), "contacts": (3, 2), "density": 1e12}
BODY = shapely.box(0, 0, 4, 2)
LEADS = [shapely.box(*b) for b in [(-1, 0, 0, 2), (1.3, 2, 1.7, 3), (2.3, 2, 2.7, 3), (4, 0, 5, 2)]]
WIDTHS = [2, 0.4, 0.4, 2]


def assert_same(shape, expected, tolerance=1e-9):
    assert (shape ^ expected).area <= tolerance


def assert_bar(device, body=BODY):
    assert_same(device.body, body)
    assert list(device.leads) == ["1", "2", "3", "4"]
    assert [mouth.span for mouth in mouths(device)] == pytest.approx(WIDTHS)


def corners(shape):
    return np.array(shape.exterior.coords)[:-1]


def bar(name="bar"):
    """A cell with a 4 × 2 bar and four contacts that abut it, stored out of order."""
    contacts = (gdstk.Polygon(corners(LEADS[index]), **METAL) for index in (2, 0, 3, 1))
    return gdstk.Cell(name).add(gdstk.Polygon(corners(BODY), **MESA), *contacts)


def write(path, *cells, unit=1e-6, **options):
    library = gdstk.Library(unit=unit).add(*cells)
    (library.write_oas if path.suffix == ".oas" else library.write_gds)(path, **options)
    return path


def dxf_bar(version="R2010", body=True):
    """A document with the same bar, on the layers Mesa and Metal."""
    import ezdxf

    document = ezdxf.new(version, units=0 if version == "R12" else 13)
    space = document.modelspace()
    add = space.add_polyline2d if version == "R12" else space.add_lwpolyline
    for shape in [BODY] * body + LEADS:
        add(corners(shape).tolist(), close=True, dxfattribs={"layer": "Mesa" if shape is BODY else "Metal"})
    return document
