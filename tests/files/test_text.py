import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from pdd import InputError
from pdd.files.formats.table import matrix
from pdd_precoding import load_channels

CLEAN = "1.5+2i,3-4e-07i,-0.5,1e3+1i\n2i,-1-1i,0.25+0.5i,7.5-8i\n"
VALUES = [[1.5 + 2j, 3 - 4e-7j, -0.5, 1e3 + 1j], [2j, -1 - 1j, 0.25 + 0.5j, 7.5 - 8j]]
FIRST, SECOND = CLEAN.split()
SPACED = "1.5 + 2i   3 - 4e-07i  -0.5  1e3 + 1i\n0 + 2i  -1 - 1i  0.25 + 0.5i  7.5 - 8i\n"

SAME = {
    "j": CLEAN.replace("i", "j"),
    "upper case": CLEAN.upper(),
    "spaces inside": CLEAN.replace("+", " + ").replace(",", " , "),
    "aligned": SPACED,
    "tabs": CLEAN.replace(",", "\t"),
    "commas and tabs": CLEAN.replace(",", ",\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "quotes": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no line end": CLEAN.strip(),
    "blank rows": f"\n{FIRST}\n,,,\n \n{SECOND}\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "empty first column": f",{FIRST}\n,{SECOND}\n",
    "matlab literal": f"[{FIRST};\n {SECOND}];\n",
    "title and header": "Channel; 28 GHz, run 3\ntx1,tx2,tx3,tx4\n" + CLEAN,
    "padded title": "28 GHz channel,,,\n" + CLEAN,
    "title over spaces": "Measured at 28 GHz\n" + SPACED,
    "comments": f"sep=,\n# 1,2,3,4\n{FIRST}\n% next user\n{SECOND}\n",
    "pandas": f",0,1,2,3\n0,{FIRST}\n1,{SECOND}\n",
    "pandas without index": "0,1,2,3\n" + CLEAN,
    "user ids": f"user,a,b,c,d\n17,{FIRST}\n42,{SECOND}\n",
    "row labels": f"ue1,{FIRST}\nue2,{SECOND}\n",
}


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "h").write_bytes(text.encode(encoding))
    return load_channels(tmp_path / "h", axes="user,tx")


@pytest.mark.parametrize("form", SAME)
def test_text_as_people_save_it(form, tmp_path):
    assert read(tmp_path, SAME[form]).h[:, 0].tolist() == VALUES


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding, tmp_path):
    channels = read(tmp_path, "Kanal für München\n" + CLEAN, encoding)
    assert channels.h[:, 0].tolist() == VALUES
    assert "row 1 skipped as a heading" in channels.description


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{FIRST}\n\n1i,2i\n{SECOND}\n", "row 3 has 2 values, where row 1 has 4"),
        (CLEAN.replace("-0.5", ""), "row 1, column 3: the cell is empty"),
        (CLEAN.replace("-0.5", "oops"), "row 1, column 3: 'oops' is not a number"),
        (CLEAN.replace("1.5+2i", "oops"), "row 1, column 1: 'oops'"),
        (CLEAN.replace("1.5+2i", "#VALUE!"), "row 1, column 1: '#VALUE!'"),
        (CLEAN.replace("-0.5", "(0.5)"), r"row 1, column 3: '\(0.5\)'"),
        (CLEAN.replace("-0.5", "1e999"), "row 1, column 3: .* NaN or infinite"),
        ("NaN,NaN,NaN,NaN\n" + CLEAN, "row 1, column 1: 'NaN'"),
        ("nan+nanj,n/a,NA,null\n" + CLEAN, "row 1, column 1"),
        ("1+2k,1+2k,1+2k,1+2k\n" + CLEAN, "row 1, column 1: '1\\+2k'"),
        (CLEAN + "end of data\n", "row 3 has only 'end of data'"),
        (f"{FIRST}\na,b,c,d\n{SECOND}\n", "row 2, column 1"),
        ("a,b,c,d,e\n" + CLEAN.replace("\n", ",\n"), "row 2, column 5: the cell is empty"),
        ("1.0e-05 *\n\n" + SPACED, "row 1: .* scale"),
        ("1 +2i 3 -4i\n", "row 1: '1 \\+2i' could be one number or two"),
        ("1.234,5;2\n3;4\n", "one decimal mark"),
        ("a,b\n1,5,2,5\n", "row 2 has twice the columns"),
        ("1,5+2,5i,3,5+1,5i\n", "row 1, column 2"),
        ("0,1\n1.5i,2.5i\n", "row 1 .* could be numbering or values"),
        (f"1,{FIRST}\n2,{SECOND}\n", "column 1, from row 1 .* could be numbering"),
        (",".join(["1.5+2.5i"] * 10)[:-5], "looks truncated"),
        ("a,b,c\n", "no rows of numbers"),
        ("\n\n", "no rows of numbers"),
    ],
)
def test_unclear_text_is_refused_by_row(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_whole_numbers_are_not_taken_for_numbering():
    assert matrix("0,1\n1,0\n")[0].read().tolist() == [[0, 1], [1, 0]]
    assert matrix("1,2,3,4\n5,6,7,8\n")[0].shape == (2, 4)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    values=arrays.arrays(
        complex,
        arrays.array_shapes(min_dims=2, max_dims=2, max_side=4),
        elements=st.complex_numbers(allow_nan=False, allow_infinity=False),
    ),
    spelling=st.sampled_from(["{}{}{}i", "({}{}{}j)", "{} {} {}i", " {}{}{}J", "{} {} {}im"]),
    marks=st.sampled_from([",.", "\t.", ";.", " .", ";,", "\t,"]),
    title=st.sampled_from(["", "Channel matrix\n", "\n# note\n"]),
)
def test_any_matrix_round_trips(values, spelling, marks, title):
    def spelled(value):
        text = spelling.format(value.real, "-" if value.imag < 0 else "+", abs(value.imag))
        return text.replace(".", marks[1] if values.shape[1] > 1 else ".")

    text = "".join(marks[0].join(map(spelled, row)) + "\n" for row in values.tolist())
    assert np.array_equal(matrix(title + text)[0].read(), values)
