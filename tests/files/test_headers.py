"""A header that names two parts or index columns is followed, or refused by name."""

import itertools

import numpy as np
import pytest

from draws import gaussian
from pdd import InputError
from pdd_precoding import load_channels

H = gaussian(np.random.default_rng(9), 3, 12)
CUBE = H.reshape(3, 2, 6)
DB = 20 * np.log10(abs(H))


@pytest.fixture
def read(tmp_path):
    def read(table, axes="user,tx", separator=",", **options):
        if not isinstance(table, str):
            table = "".join(separator.join(map(str, row)) + "\n" for row in table)
        (tmp_path / "h.csv").write_text(table, encoding="utf-8")
        return load_channels(tmp_path / "h.csv", axes=axes, **options)

    return read


def same(channels, expected=H):
    h = channels.h.squeeze()
    return h.shape == expected.shape and np.allclose(h, expected, rtol=1e-12, atol=0)


def wide(names=("re{}", "im{}"), parts=(H.real, H.imag), order="halves"):
    places = {
        "halves": np.arange(24),
        "pairs": np.arange(24).reshape(2, 12).T.ravel(),
        "swapped pairs": np.arange(24).reshape(2, 12)[::-1].T.ravel(),
        "shuffled": np.random.default_rng(0).permutation(24),
    }[order]
    header = np.array([name.format(n) for name in names for n in range(12)])
    return [header[places].tolist(), *np.hstack(parts)[:, places].tolist()]


def long(names=("user", "antenna"), h=H, shuffled=False):
    rows = [[*(n + 1 for n in at), z.real, z.imag] for at, z in np.ndenumerate(h)]
    order = np.random.default_rng(1).permutation(h.size) if shuffled else range(h.size)
    return [[*names, "real", "imag"], *(rows[n] for n in order)]


@pytest.mark.parametrize("order", ["halves", "pairs", "swapped pairs", "shuffled"])
@pytest.mark.parametrize(
    "names",
    [
        "re{} im{}",
        "h{}_real h{}_imag",
        "Re(H{}) Im(H{})",
        "REAL_{} IMAGINARY_{}",
        "hre{} him{}",
        "Hr{} Hi{}",
        "I{} Q{}",
        "tx{}InPhase tx{}Quadrature",
        "{}_re {}_im",
        "reTrc1_S{} imTrc1_S{}",
    ],
)
def test_real_and_imaginary_parts_in_any_spelling_and_order(names, order, read):
    channels = read(wide(names.split(), order=order))
    assert same(channels)
    assert "joined as real and imaginary parts" in channels.description


@pytest.mark.parametrize("separator", ",\t ")
@pytest.mark.parametrize(
    ("names", "parts", "reported"),
    [
        (("mag{}", "phase{}"), (abs(H), np.angle(H)), "taken as radians"),
        (("abs(h{})", "angle(h{})"), (abs(H), np.angle(H) % (2 * np.pi)), "linear magnitudes"),
        (("amp{}", "phase{}_rad"), (abs(H), np.angle(H) + 8 * np.pi), "in radians"),
        (("Magnitude{} (dB)", "Phase{} [°]"), (DB, np.angle(H, True)), "dB and phases in degrees"),
        (("S{}_dB", "S{}_deg"), (DB, np.angle(H, True)), "in dB"),
        (("magdb{}", "phaseDegrees{}"), (DB, np.angle(H, True)), "in degrees"),
        (("power_db_{}", "phase_{}"), (DB, np.angle(H)), "in dB"),
        (("path_loss{}_dB", "phase{}"), (-DB, np.angle(H)), "losses in dB"),
    ],
)
def test_magnitudes_and_phases(names, parts, reported, separator, read):
    channels = read(wide(names, parts, "pairs"), separator=separator)
    assert same(channels)
    assert reported in channels.description


@pytest.mark.parametrize(
    ("names", "parts", "message"),
    [
        ("mag{} phase{}", (abs(H), np.angle(H, True)), r"column 13 \(phase0\) is unclear.*degrees"),
        ("mag{} phase{}", (DB - 80, np.angle(H)), r"column 1 \(mag0\) is unclear.*mag0_db"),
        ("gain{} phase{}", (abs(H), np.angle(H)), "amplitude, power or dB"),
        ("power{}_dBm phase{}", (DB, np.angle(H)), "unit that pdd does not read"),
        ("mag{} phase{}/pi", (abs(H), np.angle(H) / np.pi), "unit that pdd does not read"),
        ("mag{}_dB phase{}", (1e5 * abs(H), np.angle(H)), "which is no dB"),
        ("mag{} phase1{}0", (abs(H), np.angle(H)), "needs a magnitude and a phase"),
    ],
)
def test_an_unclear_unit_is_refused(names, parts, message, read):
    with pytest.raises(InputError, match=message):
        read(wide(names.split(), parts))


@pytest.mark.parametrize(
    ("names", "slip", "message"),
    [
        ("re{} im{}", "in3", r"column 4 \(re3\) has no partner"),
        ("re{} im{}", "", "column 16 has no name"),
        ("mag{} phase{}_deg", "phase3", "do not name the same unit"),
    ],
)
def test_a_slip_in_one_name_is_refused(names, slip, message, read):
    table = wide(names.split(), (abs(H), H.imag))
    table[0][15] = slip
    with pytest.raises(InputError, match=message):
        read(table)


def test_a_header_of_another_length(read):
    names, *rows = wide()
    assert same(read([names, *([*row, "indoor"] for row in rows)]))
    with pytest.raises(InputError, match="parts in 24 cells, but row 2 has 22"):
        read([names, *(row[:-2] for row in rows)], "user,tx,reim", shape=(3, 11, 2))


def test_other_places_for_the_names(read):
    names, *rows = wide()
    assert same(read([[f"# {names[0]}", *names[1:]], *rows]))  # numpy.savetxt
    assert same(read([names, *([f'"{n}"', *row] for n, row in enumerate(rows, 1))], separator=" "))
    pivoted = [["", *["real"] * 12, *["imag"] * 12], ["antenna", *range(12), *range(12)], ["user"]]
    assert same(read([*pivoted, *([n, *row] for n, row in enumerate(rows))]))
    assert same(read([["re", "im"] * 12, *wide(order="pairs")[1:]]))
    names, *rows = wide(("mag{}", "phase{}"), (DB, np.angle(H, True)))
    assert same(read([names, ["dB"] * 12 + ["deg"] * 12, *rows]))
    assert same(read(zip(*wide(), strict=True), "tx,user"))


def test_other_columns_do_not_join_the_parts(read):
    beside = [["gain", "phase", "total_re", "total_im"], *[[0.5, 1.5, 2.5, 3.5]] * 3]
    assert same(read([a + b for a, b in zip(wide(), beside, strict=True)]))
    plain = [[f"h{n}" for n in range(24)], *wide(order="pairs")[1:]]
    table = [a + b[:2] for a, b in zip(plain, beside, strict=True)]
    assert same(read(table, "user,tx,reim", shape=(3, 12, 2)))


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (wide(order="pairs"), {"axes": "user,tx,reim", "shape": (3, 12, 2)}),
        (wide(), {"axes": "user,reim,tx", "shape": (3, 2, 12)}),
        (wide(), {"axes": "user,tx,reim", "shape": (3, 12, 2), "column_major": True}),
        (wide(), {"axes": "user,tx,tx", "shape": (3, 2, 6)}),
        (long(), {"axes": "user,tx,reim", "shape": (3, 12, 2)}),
        (long(("user", "row", "col"), CUBE), {"axes": "user,tx,reim", "shape": (3, 12, 2)}),
        (long(("tx", "user"), H.T), {"axes": "tx,user,reim", "shape": (12, 3, 2)}),
        ([[a, *b] for a, _, *b in long()], {"axes": "user,tx,reim", "shape": (3, 12, 2)}),
        (long(shuffled=True), {"axes": "user,tx,tx", "shape": (3, 2, 6)}),
    ],
)
def test_a_shape_that_agrees_with_the_header(table, options, read):
    assert same(read(table, **options))


@pytest.mark.parametrize(
    ("table", "shape"),
    [
        (wide(), (3, 12, 2)),
        (wide(order="swapped pairs"), (3, 12, 2)),
        (wide(("mag{}", "phase{}"), (abs(H), np.angle(H)), "pairs"), (3, 12, 2)),
        (long(shuffled=True), (3, 12, 2)),
        (long(), (4, 9, 2)),
        (long(("tx", "user"), H[:, :3]), (3, 3, 2)),
    ],
)
def test_a_shape_that_contradicts_the_header(table, shape, read):
    with pytest.raises(InputError, match=r"--shape contradicts the header.*likely order"):
        read(table, "user,tx,reim", shape=shape)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_index_columns_are_the_axes_in_their_order(order, read):
    names, axes = np.array([["ue", "rx_ant", "txIdx"], ["user", "rx", "tx"]])[:, order]
    channels = read(long(names, CUBE.transpose(order), shuffled=True), ",".join(axes))
    assert same(channels, CUBE)
    assert "ue (3 from 1 to 3)" in channels.description


def test_labels_beside_the_index_columns(read):
    rng, (_, *rows) = np.random.default_rng(2), long(shuffled=True)
    table = [["", "los", "paths", "site", "user", "freq", "x", "run", "h"]]
    for n, (user, tone, real, imaginary) in enumerate(rows):
        labels = [n, user % 2, rng.integers(9), "north hall", f"ue{4 * user}", 27.5 + tone / 8]
        table.append([*labels, user / 3, 0, complex(real, imaginary)])
    assert same(read(table))
    assert same(read(table, "user,tx,drop"))


def test_one_index_column(read):
    table = long(["antenna"], H[0])
    assert same(read(table, "tx,reim"), H[0])
    assert same(read([table[0], *table[:0:-1]], "tx"), H[0])
    assert same(read(long(h=H[:1])), H[0])


@pytest.mark.parametrize("counter", [False, True])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows[:14] + rows[15:], "user 2, antenna 3 is missing"),
        (lambda rows: rows[::2] + rows[1:12:2], r"user 2, antenna 2 is missing \(12 of 36"),
        (lambda rows: [*rows, rows[14]], "user 2, antenna 3 is doubled, in rows 16 and 38"),
        (lambda rows: [*rows[:-1], rows[0]], "user 1, antenna 1 is doubled"),
        (lambda rows: [rows[0], ["", *rows[1][1:]], *rows[2:]], r"row 3, .*user.* is missing"),
        (lambda rows: rows + rows, "user 1, antenna 1 is doubled.*so is every entry"),
    ],
)
def test_a_missing_or_doubled_entry_is_named(change, message, counter, read):
    names, *rows = long()
    table = [names, *change(rows)]
    if counter:
        table = [[n - 1 if n else "", *row] for n, row in enumerate(table)]
    with pytest.raises(InputError, match=message):
        read(table)


def test_axes_that_contradict_the_index_columns(read):
    with pytest.raises(InputError, match=r"are antenna, user, in this order.*--axes tx,user"):
        read(long(("antenna", "user"), H.T))
    with pytest.raises(InputError, match="path lists paths"):
        read(long(("user", "path", "antenna"), CUBE), "user,rx,tx")
    assert same(read(long(("rx", "tx"))))


def test_a_quoted_line_break(read):
    notes = ["note", '"by the window,\n\n# 2, ""east"""', "ok", "ok"]
    table = [[*row, note] for row, note in zip(wide(), notes, strict=True)]
    assert same(read(table))
    table[2][0] = "oops"
    with pytest.raises(InputError, match="row 5, column 1"):
        read(table)


@pytest.mark.parametrize("at", [0, 24])
def test_stray_quotes_swallow_no_row(at, read):
    notes = ["note", '5" dish', '7" dish', "horn"]
    assert same(read([[*row[:at], n, *row[at:]] for row, n in zip(wide(), notes, strict=True)]))


def test_markdown(read):
    names, *rows = wide()
    text = "".join(",".join(map(str, row)) + "\n" for row in wide())
    assert same(read(f"The 3 users:\n```csv\n{text}```\nThat is 1 drop.\n"))
    assert same(read([["", *row, ""] for row in (names, [":--"] * 24, *rows)], separator=" | "))
    with pytest.raises(InputError, match="row 12 has a Markdown fence"):
        read(f"```\n{text}```\n" * 2)


def test_a_total_row_is_skipped_and_reported(read):
    names, *rows = wide()
    table = [["user", *names], *([n, *row] for n, row in enumerate(rows))]
    for total in (["Total", *np.sum(rows, 0)], ["Mean:", 1.5]):
        channels = read([*table, total])
        assert same(channels)
        assert "row 5 skipped as a total" in channels.description
    assert same(read([*long(), ["Total", "", 1.5, 2.5]]))
