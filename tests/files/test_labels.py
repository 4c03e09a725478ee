"""What stands beside a table's channels is skipped and reported, or refused by name."""

import csv

import numpy as np
import pytest

from draws import gaussian
from pdd import InputError
from pdd.files import open_arrays
from pdd_precoding import load_channels

H = gaussian(np.random.default_rng(8), 3, 6).round(4)
NAMES = [f"ant{n}" for n in range(6)]
NUMBERS = {
    "user_idx": ["12", "340", "871"],
    "range": ["35.2", "0.81", "120.5"],
    "los": ["1", "0", "1"],
    "sector": ["0", "0", "0"],
}
TEXT = {
    "note": ["indoor", "2nd floor, left", "v1.2"],
    "remark": ["", "moved", ""],
    "day": ["2024-01-05", "2024-01-06 10:30", "n/a"],
    "band": ["28 GHz", "28 GHz", "39 GHz"],
}


def spelled(values):
    return [[f"{value.real}{value.imag:+}i" for value in row] for row in values]


@pytest.fixture
def read(tmp_path):
    def read(rows, separator=",", axes="user,tx", **options):
        quoted = ([f'"{cell}"' if separator in cell else cell for cell in row] for row in rows)
        (tmp_path / "h.csv").write_text("".join(separator.join(row) + "\n" for row in quoted))
        return load_channels(tmp_path / "h.csv", axes=axes, **options)

    return read


def beside(rows, column, at):
    return [[*row[:at], cell, *row[at:]] for row, cell in zip(rows, column, strict=True)]


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("at", [0, 3, 6])
@pytest.mark.parametrize("name", NUMBERS | TEXT)
def test_a_named_column_is_skipped_and_reported(name, at, separator, read):
    rows = beside([NAMES, *spelled(H)], [name, *(NUMBERS | TEXT)[name]], at)
    channels = read(rows, separator)
    assert np.array_equal(channels.h[:, 0], H)
    assert f"column {at + 1} ({name}) skipped" in channels.description


@pytest.mark.parametrize("at", [0, 3, 6])
@pytest.mark.parametrize("name", NUMBERS)
def test_unnamed_real_numbers_are_refused(name, at, read):
    rows = beside(spelled(H), NUMBERS[name], at)
    with pytest.raises(InputError, match=rf"column {at + 1} \({NUMBERS[name][0]}, .* labels"):
        read(rows)
    assert read([[f"h{n}" for n in range(7)], *rows]).h.shape == (3, 1, 7)


@pytest.mark.parametrize("column", [[12, 340, 871], [35.2, 61.7, 120.5]])
def test_labels_that_were_saved_as_complex_numbers(column, read):
    with pytest.raises(InputError, match=r"column 1 .* could be labels"):
        read(spelled(np.column_stack([column, H])))


def test_the_marks_in_labels_do_not_matter(read):
    remarks = ["note", "left; far", "a|b", "roof; wet"]
    assert np.array_equal(read(beside([NAMES, *spelled(H)], remarks, 6)).h[:, 0], H)
    ranges = ["range", "35,2", "0,81", "120,5"]
    assert np.array_equal(read(beside([NAMES, *spelled(H)], ranges, 0), ";").h[:, 0], H)


def test_labels_in_a_row(read):
    with pytest.raises(InputError, match=r"row 1 \(12, 340, 871\) .* could be labels"):
        read([NUMBERS["user_idx"], *spelled(H.T)], axes="tx,user")


def test_labels_beside_real_and_imaginary_parts(read):
    parts = [list(map(str, row)) for row in H.view(float)]
    names = [f"{part}{n}" for n in range(6) for part in ("re", "im")]
    rows = beside([names, *parts], ["range", *NUMBERS["range"]], 12)
    assert np.array_equal(read(rows, axes="user,tx,reim", shape=(3, 6, 2)).h[:, 0], H)
    with pytest.raises(InputError, match=r"column 1 .* whole numbers"):
        read(beside(parts, NUMBERS["user_idx"], 0))


def test_a_long_remark_does_not_make_its_row_a_heading(read):
    parts = [list(map(str, row)) for row in H[:, :2].copy().view(float)]
    rows = beside(parts, ["measured near the northern window", "roof", "hall"], 4)
    assert np.array_equal(read(rows, axes="user,tx,reim", shape=(3, 2, 2)).h[:, 0], H[:, :2])


def test_a_numbered_header_with_names_beside_it(read):
    rows = beside([list("012345"), *spelled(H)], ["range", *NUMBERS["range"]], 6)
    assert np.array_equal(read(beside(rows, ["", "0", "1", "2"], 0)).h[:, 0], H)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["gain", "1+2i", "0.5i", "3-1.5i"], r"column 7 \(gain\) is not named like"),
        (["ant6", "lost", "lost", "lost"], r"column 7 \(ant6\) .* holds text"),
        (["ant6", "NaN", "NaN", "NaN"], "row 2, column 7: 'NaN'"),
    ],
)
def test_a_name_that_contradicts_its_column(column, message, read):
    with pytest.raises(InputError, match=message):
        read(beside([NAMES, *spelled(H)], column, 6))


def test_real_entries_of_true_channels_stay(read):
    steering = np.exp(1j * np.outer([0.3, 1.1, 0], np.arange(6))).round(6)
    bare = [[cell.removesuffix("+0.0i") for cell in row] for row in spelled(steering)]
    assert np.array_equal(read(bare).h[:, 0], steering)
    referenced = np.column_stack([abs(H[:, 0]), H[:, 1:]]) * [[1], [1], [0]]
    assert np.array_equal(read(spelled(referenced)).h[:, 0], referenced)


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("at", [0, 3, 6])
@pytest.mark.parametrize("width", [1, 2, 6])
@pytest.mark.parametrize("quoting", [csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
def test_quotes_do_not_hide_the_separator(tmp_path, separator, at, width, quoting):
    rows = [NAMES[:width], *spelled(H[:, :width])]
    with (tmp_path / "h.csv").open("w", newline="") as file:
        writer = csv.writer(file, delimiter=separator, quoting=quoting)
        writer.writerows(beside(rows, ["place", "north", "hall, east", "roof"], at))
    with open_arrays(tmp_path / "h.csv") as table:
        assert np.array_equal(table.variables[0].read(), H[:, :width])


@pytest.mark.parametrize(("last", "noted"), [("ant10", False), ("ant2", True)])
def test_columns_out_of_their_names_order_stay_and_are_reported(tmp_path, last, noted):
    rows = [[*NAMES[:5], last], *spelled(H)]
    (tmp_path / "h.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    with open_arrays(tmp_path / "h.csv") as table:
        assert np.array_equal(table.variables[0].read(), H)
        assert any("file's order" in note for note in table.notes) is noted


@pytest.mark.parametrize("text", ["1,25\n-0,5\n", "h0\n3,7\n1,05\n", "1,5e-3\n2,04E-3\n"])
def test_one_column_with_decimal_commas_is_not_taken_for_two(tmp_path, text):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(InputError, match="decimal comma"), open_arrays(tmp_path / "h.csv"):
        pass


def test_two_columns_of_whole_numbers_stay_two(tmp_path):
    (tmp_path / "h.csv").write_text("1,0\n1,0\n0,1\n-3,250\n")
    with open_arrays(tmp_path / "h.csv") as table:
        assert table.variables[0].read().tolist() == [[1, 0], [1, 0], [0, 1], [-3, 250]]
