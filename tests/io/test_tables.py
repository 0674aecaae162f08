import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eit_fenicsx import limits
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.tables import read_table

CLEAN = "x,y,z\n1,-0.5,1234.5\n2,0.025,-3e-4\n3,1.125,7\n"
VALUES = [[1, -0.5, 1234.5], [2, 0.025, -3e-4], [3, 1.125, 7]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def table(folder, content, **options):
    path = folder / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        *(CLEAN.replace(",", mark) for mark in ("\t", "  ", " | ", ", ", ";", ",\t")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",,\n", "\n,,\n\n")),
        GERMAN,
        GERMAN.replace(";", " "),
        GERMAN.replace("1234", "1.234"),
        GERMAN.replace("1234", "1\u202f234"),
        "sep=;\n" + GERMAN,
        ("Mätning 3, tank;;\nElectrodes;16;\n\n" + GERMAN).encode("cp1252"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace("-", "−").replace("e", "D"),
        CLEAN.replace("x,y,z", ' "X", Y (mm),Z［mm］'),
        CLEAN.replace("z\n", "z\n-,-,-\n"),
        CLEAN.replace("z\n", "z\n,(mm),mm\n"),
        CLEAN.replace("3,1", "x,y,z\n3,1"),
        "# " + CLEAN,
        f"```csv\n{CLEAN}```\n",
        ',x,y,z,note\n0,1,-0.5,1234.5,"a\nb"\n1,2,0.025,-3e-4,c\0\n2,3,1.125,7,d\n',
    ],
)
def test_spellings_give_the_same_numbers(tmp_path, content):
    np.testing.assert_array_equal(table(tmp_path, content).numbers("xyz"), VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1;1,234\n2;5,678\n", "line 1: '1,234' may hold .* decimal ="),
        ("1;1.234\n2;5.678\n", "line 1: '1.234' may hold"),
        ("1,5\n2,25\n", "line 1: '1,5' may be one number or two"),
        ("0,5;1\n0.5;2\n", "line 2: '0.5' does not fit"),
        ("1.5,2,x\n3,4,5\n6,7,8\n", "line 1: 'x' is not a number"),
        ("#DIV/0!\n1.5\n2.5\n", "line 1: '#DIV/0!' is not a number"),
        ("0.5x\n1.5\n2.5\n", "line 1: '0.5x' is not a number"),
        ("a,b\n1.5,2\n\n3,1_0\n", "line 4: '1_0' is not"),
        ("a,b\n1.5,2\n3,inf\n", "line 3: .* not a finite number"),
        ("a,b\n1.5,2\n3,\n", "line 3: column 2: an empty cell"),
        ("a,b\n1.5,2\n3,4,5\n6,7\n", "line 3: .* 3 cells, but most rows have 2"),
        (",0,1\n1,2,3,4,x\n", "line 2: 'x' is not a number"),
        ("a,b\n", "no rows of numbers"),
        ("", "empty"),
        (b"PK\x03\x04abc", "not a workbook, or is damaged"),
        (bytes(range(256)), "binary"),
    ],
)
def test_doubt_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, content).numbers()


def test_a_mistyped_first_row_with_a_name_is_no_title(tmp_path):
    with pytest.raises(InputError, match="line 2: 'o' is not a number"):
        table(tmp_path, "name,x,y\nA,o,0.5\nB,1,2\nC,3,4\n").numbers("xy")


def test_options_settle_doubt(tmp_path):
    assert table(tmp_path, "1;1,234\n", decimal=",").numbers().tolist() == [[1, 1.234]]
    assert table(tmp_path, "1;1,234\n", decimal=".").numbers().tolist() == [[1, 1234]]
    assert table(tmp_path, "1,5\n", decimal=",").numbers().tolist() == [[1.5]]
    legacy = "name,x\nÖ,0.5\n".encode("cp1252")
    assert table(tmp_path, legacy, encoding="cp1252").text("name") == ["Ö"]
    with pytest.raises(InputError, match=r"line 2: .* encoding ="):
        table(tmp_path, legacy).text("name")


def test_limits(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.TABLE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 256 MiB"):
        read_table(tmp_path / "big.csv")
    with pytest.raises(InputError, match="lines are more than the limit"):
        table(tmp_path, "1\n" * (limits.TABLE_LINES + 1))


PIECES = [*'01,.;\t "#-ex(', "\n", "\n", "nan", "1.5", "mV", "2i", "²"]


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    try:
        values = table(tmp_path_factory.getbasetemp(), text).numbers()
    except InputError as error:
        assert "table.csv: " in str(error)
    else:
        assert values.size
        assert np.isfinite(values).all()
