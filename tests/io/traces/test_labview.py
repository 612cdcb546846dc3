import pytest
from numpy.testing import assert_allclose

from tmf.base.errors import TmfError

END = "***End_of_Header***\t\n"
SPECIAL = "***Start_Special***\nPacket_Notes\tcooldown 3\n7\t8\t9\n***End_Special***\n"
SEGMENT = f"Channels\t2\t\t\nY_Unit_Label\tT\tOhms\t\nX0\t0\t0\t\nDelta_X\t1\t1\t\n{END}X_Value\tB\tR\tComment\n"


def header(x_columns):
    return f"LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\nX_Columns\t{x_columns}\n{END}\t\n"


TWO = f"{header('No')}{SEGMENT}\t0.0\t10\n\t0.1\t11\n\t\n{SEGMENT}\t0.2\t12\n\t0.3\t13\n"


def test_a_special_block_may_stand_anywhere(read):
    lines = TWO.splitlines(keepends=True)
    for place in range(1, len(lines) + 1):
        assert read("".join([*lines[:place], SPECIAL, *lines[place:]])).values.tolist() == [10, 11, 12, 13]
    with pytest.raises(TmfError, match="never ends"):
        read(TWO + SPECIAL.partition("***End")[0])


@pytest.mark.parametrize("tag", ["UUT_Name", "UUT_S/N", "Test_Series", "Notes", "Own_Tag"])
def test_a_later_header_may_start_with_any_tag(read, tag):
    assert read(TWO.replace("11\n\t\n", f"11\n\t\n{tag}\t1\t2\n")).values.tolist() == [10, 11, 12, 13]


@pytest.mark.parametrize(
    ("x_columns", "tags", "rows"),
    [
        ("One", "X_Unit_Label\tmT\t\n", "0.0\t1.5\n50.0\t2.5\n100.0\t3.5\n"),
        ("One", "X_Dimension\tMagnetic_Flux_Density\t\n", "0.0\t1.5\n0.05\t2.5\n0.1\t3.5\n"),
        ("No", "X_Unit_Label\tmT\t\nX0\t0.0E+0\t\nDelta_X\t50.0\t\n", "\t1.5\n\t2.5\n\t3.5\n"),
    ],
)
@pytest.mark.parametrize("separator", "\t,")
def test_the_field_as_the_abscissa(read, x_columns, tags, rows, separator):
    text = f"{header(x_columns)}Channels\t1\t\nY_Unit_Label\tOhms\t\n{tags}{END}X_Value\tR\tComment\n{rows}"
    trace = read(text.replace("\t", separator))
    assert_allclose([trace.B, trace], [[0, 0.05, 0.1], [1.5, 2.5, 3.5]])


def test_an_abscissa_for_each_channel(read):
    tags = "Channels\t2\t\t\t\nY_Unit_Label\tVolts\t\tkOhm\t\nX_Unit_Label\ts\t\tmT\t\n"
    trace = read(f"{header('Multi')}{tags}{END}X_Value\tV\tX_Value\tR\tComment\n0\t7\t0\t1.5\n1\t8\t50\t2.5\n")
    assert_allclose([trace.B, trace], [[0, 0.05], [1500, 2500]])
