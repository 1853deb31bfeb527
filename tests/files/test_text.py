import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doa_stream import InputError
from doa_stream.files import open_frames
from doa_stream.files.text.cells import number
from tests.files.signals import read, same, times_of, waves, with_gaps, without

X = with_gaps(waves()).round(6)
SPELLINGS = {
    "python": "{:.6f}{:+.6f}j".format,
    "matlab": "{:.6f}{:+.6f}i".format,
    "numpy": " ({:.6e}{:+.6e}j)".format,
    "spaced": lambda a, b: f"{a:.6f} {'-' if b < 0 else '+'} {abs(b):.6f}i",
    "c++": "({:.6f},{:.6f})".format,
}
NAMES = [f"s{k}" for k in range(8)]


def cells(spelling="python", missing="", samples=X):
    return [[missing if np.isnan(z) else SPELLINGS[spelling](z.real, z.imag) for z in row] for row in samples]


def real_cells(values):
    return [["" if np.isnan(value) else f"{value:.6f}" for value in row] for row in values]


def text(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


def beside(column, rows):
    return [[str(first), *row] for first, row in zip(column, rows, strict=False)]


PAIRS = real_cells(X.view(float))
PAIR_NAMES = [f"{part}{k}" for k in range(8) for part in ("re", "im")]
TIMES = [0.5, 0.75, 1.0, 1.5, 2.0, 2.25]


@pytest.fixture
def table(tmp_path):
    def write(content, encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(content.encode(encoding))
        return tmp_path / "a.csv"

    return write


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("delimiter", [",", "\t", ";", "   "])
def test_spellings_and_delimiters(table, spelling, delimiter):
    same(read(table(text(cells(spelling, "NaN"), delimiter))), X)


FORMS = {
    "header": text([NAMES, *cells()]),
    "title": "Roof array, run 2\n\n" + text([NAMES, *cells()]),
    "padded title": text([["Run 2", *[""] * 7], ["rate", "100", *[""] * 6], NAMES, *cells()]),
    "comments": "# made by hand\n# " + text([NAMES, *cells()]) + "# end\n",
    "blank rows": "\n" + text([*cells()[:2], [], [""] * 8, *cells()[2:], []]),
    "footer": text(cells()) + "\nEnd of export\n",
    "repeated header": text([NAMES, *cells()[:3], NAMES, *cells()[3:]]),
    "crlf": text(cells()).replace("\n", "\r\n"),
    "cr": text(cells()).replace("\n", "\r"),
    "quoted": text([[f'"{cell}"' for cell in row] for row in cells()]),
    "trailing delimiter": text([[*row, ""] for row in [NAMES, *cells()]]),
    "decimal commas": text(cells(), ";").replace(".", ","),
    "quoted decimal commas": text([[f'"{cell}"' for cell in row] for row in cells()]).replace(".", ","),
    "true minus": text(cells()).replace("-", "\u2212"),
    "excel": "sep=;\n" + text(cells(missing="#N/A"), ";"),
    "index": text(beside(range(1, 9), cells())),
    "time": text(beside(TIMES, cells())),
    "dates": text(beside([f"01/02/2026 10:00:0{k}" for k in range(6)], cells())),
    "pandas": text([["", *map(str, range(8))], *beside(range(9), cells("numpy"))]),
    "pandas, no index": text([list(map(str, range(8))), *cells("numpy")]),
    "r": text([NAMES, *beside(range(1, 9), cells())]),
    "other columns": text([["gain", *NAMES, "note"], *beside([3] * 6, [[*r, "ok"] for r in cells()])]),
    "units": text([NAMES, ["-"] * 8, *cells()]),
    "total": text([["time", *NAMES], *beside([*TIMES, "Total"], [*cells(), cells()[3]])]),
    "columns out of order": text([row[3:] + row[:3] for row in [NAMES, *cells()]]),
    "full-width digits": text(cells()).translate({ord("0") + k: 0xFF10 + k for k in range(10)}),
    "pairs": text(PAIRS),
    "pairs, decimal commas": text(PAIRS, ";").replace(".", ","),
    "pairs after a time": text(beside(TIMES, PAIRS)),
    "pairs after an index and a time": text(beside(range(9), beside(TIMES, PAIRS))),
    "named pairs": text([["frame", *PAIR_NAMES], *beside(range(9), PAIRS)]),
    "named halves, imaginary first": text(
        [[f"ch{k}_{p}" for p in "QI" for k in range(8)], *real_cells(np.hstack([X.imag, X.real]))]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(table, form):
    same(read(table(FORMS[form])), X)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(table, encoding):
    same(read(table("Messung über 20°\n" + text(cells()), encoding)), X)
    same(read(table(text(cells()), encoding)), X)


COLUMN = [[cell] for cell in cells(missing="nan")[0]]
PARTS = real_cells(X[0].view(float).reshape(-1, 2))


@pytest.mark.parametrize(
    "content",
    [
        text(cells()[:1]),
        text(real_cells(X[:1].view(float))),
        text([["x"], *COLUMN]),
        text(COLUMN).replace("nan", '""'),
        text(COLUMN).replace(".", ","),
        text(COLUMN).replace("\n", "\r\r\n"),
        text(beside(NAMES, COLUMN)),
        text(PARTS),
        text([["real", "imag"], *PARTS]),
        text(beside(range(9), PARTS)),
        text([["sensor", "re", "im"], *(row for row in beside(range(1, 9), PARTS) if row[1])]),
    ],
)
def test_a_row_or_a_column_is_one_frame(table, content):
    same(read(table(content)), X[:1])


def test_a_sensor_that_the_header_leaves_out_is_missing(table):
    path = table(text([row[:4] + row[5:] for row in [NAMES, *cells()]]))
    same(read(path), np.where(np.arange(8) == 4, np.nan, X))


def test_a_dead_last_sensor_keeps_its_pair_of_columns(table):
    same(read(table(text([[*row, "", ""] for row in PAIRS]))), np.hstack([X, np.full((6, 1), np.nan)]))


@pytest.mark.parametrize("cell", ["1,234.5", "1.234,5", "1 234,5", "1'234.5"])
def test_grouped_thousands(table, cell):
    same(read(table(f"re;im\n{cell};-{cell}\n2;3\n")), np.array([[1234.5 - 1234.5j, 2 + 3j]]))


@pytest.mark.parametrize("content", ["1,-j,-1,j", "1;-i;-1;i", "0, 1+0j, -1j, -1, 1j", "1,0,0,-1,-1,0,0,1"])
def test_a_steering_vector_typed_by_hand(table, content):
    same(read(table(content)), np.array([[1, -1j, -1, 1j]]))


@pytest.mark.parametrize("name", ["radar8.npy", "ultrasound64.npy"])
def test_measured_data_as_bare_pairs(table, measured, name):
    samples = np.load(measured / name).astype(complex, order="C")
    same(read(table(text(real_cells(samples.view(float))))), samples, 1e-6)


def test_a_row_for_each_sensor(table):
    same(read(table(text(cells(samples=X.T))), sensor_axis=0), X)


def test_a_reference_sensor_written_as_a_real_number_is_still_a_sensor(table):
    same(read(table(text(beside(["1"] * 6, cells())))), np.hstack([np.ones((6, 1)), X]))


@pytest.mark.parametrize(
    ("name", "column", "wanted"),
    [
        ("time", TIMES, TIMES),
        ("Time (ms)", range(0, 3000, 500), [0, 0.5, 1, 1.5, 2, 2.5]),
        ("when", [f"1970-01-02T00:00:0{k}Z" for k in range(6)], range(86400, 86406)),
        ("index", range(7, 13), range(6)),
    ],
)
def test_times(table, name, column, wanted):
    path = table(text([[name, *NAMES], *beside(column, cells())]))
    assert [snapshot.time for snapshot in open_frames(path)] == list(wanted)


@pytest.mark.parametrize("row", [0, 3, 5])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda row: row[:-2], " is short: it has 6 cells, not 8"),
        (lambda row: [*row, "1+1j"], " is long"),
        (lambda row: [*row[:4], "1..5", *row[5:]], ": '1..5' is not a number"),
    ],
)
def test_a_bad_row_is_named_and_the_others_are_kept(table, row, change, cause):
    rows = cells()
    rows[row] = change(rows[row])
    frames = open_frames(table(text([NAMES, *rows])))
    same(np.array([s.samples for s in frames.read()]), np.delete(X, row, axis=0))
    with pytest.raises(InputError, match=f"line {row + 2}{cause}"):
        frames.check()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text(real_cells(X.real[:, :7])), "real numbers only"),
        (text([NAMES, *real_cells(X.real)]), "real numbers only"),
        (text(real_cells(waves(sensors=32, angle_deg=10).real)), "do not look like pairs"),
        (text(real_cells(np.hstack([X.real, X.imag]))), "do not look like pairs"),
        (text([*COLUMN[:3], [], *COLUMN[3:]]), "line 4 is blank"),
        ("frame,sensor,re,im\n0,0,1,2\n0,1,3,4\n1,0,5,6\n1,0,7,8\n", "row 4 of the table is a second sample"),
        ("re0\tim0\tre1\tim1\n1,234\t17\t-2,500\t3\n", "'1,234'.*decimal="),
        ("re,im\n(1.5),2.5\n1.5,2.5\n", "line 2: '.1.5.' is not a number"),
        ("re,im\n#DIV/0!,2.5\n1.5,2.5\n", "line 2: '#DIV/0!' is not a number"),
        ("1+2j,3+4j\n5+6j,7", "line 2 is cut"),
        ("just words\n", "no rows of numbers"),
    ],
)
def test_ambiguity_is_named(table, content, cause):
    with pytest.raises(InputError, match=cause):
        read(table(content))


def test_the_decimal_mark_can_be_given(table):
    path = table("re0\tim0\tre1\tim1\n1,234\t17\t-2,500\t3\n")
    same(read(path, decimal="."), np.array([[1234 + 17j, -2500 + 3j]]))
    same(read(path, decimal=","), np.array([[1.234 + 17j, -2.5 + 3j]]))


@given(st.complex_numbers(allow_nan=False, allow_infinity=False), st.sampled_from("ijIJ"), st.booleans())
def test_every_complex_number_is_read_exactly(value, unit, comma):
    cell = f"{value.real!r} {'-' if value.imag < 0 else '+'} {abs(value.imag)!r}{unit}"
    assert number(cell.replace(".", "," if comma else ".")) == value


@given(st.text(alphabet='0123456789.,;+-eij() \t\n"#naN', max_size=80))
def test_any_text_gives_frames_or_an_input_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "property.csv"
    path.write_text(content)
    try:
        frames = open_frames(path)
        assert [s.samples.shape for s in frames] == [(frames.array.sensors,)] * frames.count
    except InputError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize("sensor", [0, 3, 7])
@pytest.mark.parametrize(
    "word",
    [
        "(NaN,0)",
        "(NA,NA)",
        "(-nan,-nan)",
        "NaN + NaNi",
        "NA+NAi",
        "-nan(ind)",
        "1.#QNAN",
        "#NV",
        "\\N",
        "#NUM!",
    ],
)
def test_every_spelling_of_a_missing_value_keeps_its_place(table, word, sensor):
    rows = [[*row[:sensor], word, *row[sensor + 1 :]] for row in cells("c++", "NaN")]
    same(read(table(text(rows, " " if "," in word else ";"))), without(X, sensor))


def test_a_word_among_the_samples_is_a_missing_sensor_and_other_columns_are_none(table):
    same(read(table(text([[*row[:3], "dead", *row[4:]] for row in cells()]))), without(X, 3))
    rows = [[*row[:3], "7", "ok", *row[3:], ""] for row in cells()]
    same(read(table(text([[*NAMES[:3], "gain", "state", *NAMES[3:], "comment"], *rows]))), X)


def test_pandas_columns_with_a_gap(table):
    rows = [list("01234567"), *cells("numpy")]
    same(read(table(text([row[:4] + row[5:] for row in rows]))), without(X, 4))


COMPLEX_TIMES = [f"({time}+0j)" for time in np.arange(6) / 4]
LABELS, RE_IM = [str(k // 2) for k in range(16)], ["re", "im"] * 8
MERGED = [cell for k in range(8) for cell in (f"ch{k}", "")]
QUARTERS = [str(k / 4) for k in range(6)]
SAMPLES = [(f, s) for f in range(6) for s in range(8) if not np.isnan(X[f, s])]
LONG = [[QUARTERS[f], str(s), *PAIRS[f][2 * s : 2 * s + 2]] for f, s in SAMPLES]
TIMED = {
    "complex times": text([["time", *NAMES], *beside(COMPLEX_TIMES, cells("numpy"))]),
    "complex times, unnamed": text(beside(COMPLEX_TIMES, cells("numpy"))),
    "times last": text([[*row, time] for row, time in zip(cells(), QUARTERS, strict=True)]),
    "two headers": text([["", *LABELS], ["", *RE_IM], *beside(QUARTERS, PAIRS)]),
    "named levels": text(
        [["sensor", *LABELS], ["part", *RE_IM], ["time", *[""] * 16], *beside(QUARTERS, PAIRS)]
    ),
    "parts above": text(
        [["", *sorted(RE_IM)], ["", *"01234567" * 2], *beside(QUARTERS, real_cells(np.c_[X.imag, X.real]))]
    ),
    "merged cells": text([["Time", *MERGED], ["ms", *"IQ" * 8], *beside(range(0, 1500, 250), PAIRS)]),
    "long": text([["time", "ant", "I", "Q"], *LONG]),
    "long, no header": text(LONG),
    "long, with an index": text([["", "time", "channel", "re", "im"], *beside(range(99), LONG)]),
    "melted, by number": text(
        [["", "time", "variable", "re", "im"], *beside(range(99), sorted(LONG, key=lambda r: r[1]))]
    ),
    "a float index": text(beside(np.arange(6.0), beside(QUARTERS, PAIRS))),
    "melted": text(
        [["time", "variable", "value"]]
        + [[QUARTERS[f], f"s{s}", cells("numpy")[f][s]] for f, s in sorted(SAMPLES, key=lambda k: k[::-1])]
    ),
}


@pytest.mark.parametrize("form", TIMED)
def test_tables_with_times(table, form):
    same(read(table(TIMED[form])), X)
    same(times_of(table(TIMED[form])), np.arange(6) / 4)


@given(st.permutations(SAMPLES))
def test_a_long_table_in_any_order(tmp_path_factory, order):
    path = tmp_path_factory.getbasetemp() / "long.csv"
    path.write_text(text([["rx", "frame", "iq"], *([str(s), str(f), cells()[f][s]] for f, s in order)]))
    same(read(path), X)


def test_a_long_table_with_no_frame_column_or_a_bad_row(table):
    same(read(table(text([["sensor", "re", "im"], *(row[1:] for row in LONG)]))), X)
    frames = open_frames(table(text([["t", "ch", "re", "im"], *LONG[:-1], LONG[-1][:3]])))
    assert np.isnan(list(frames.read())[-1].samples).tolist() == [False] * 7 + [True]
    with pytest.raises(InputError, match="line 46 is short"):
        frames.check()


def test_rows_that_name_their_sensors(table):
    rows = [row for row in beside(range(8), cells(samples=X.T)) if row[0] != "4"]
    same(read(table(text([["antenna", *QUARTERS], *rows]))), without(X, 4))


def test_a_timed_column_is_one_channel(table):
    with pytest.raises(InputError, match="one channel"):
        read(table(text([["time", "I", "Q"], *beside(QUARTERS, PARTS)])))


NOON = 1767268800  # on 1 January 2026, which is a spreadsheet's day 46023


@pytest.mark.parametrize(
    ("name", "form", "first"),
    [
        ("time", lambda k: f"{46023.5 + k / 86400:.10f}", NOON),
        ("Date", lambda k: f"{46023.5 + k / 86400:.15g}", NOON),
        ("time", lambda k: f"{46023.5 + k}", 46023.5),
        ("timestamp", lambda k: f"{1000 * (NOON + k)}", NOON),
        ("when", lambda k: f"01.01.2026 12:00:0{k}", NOON),
        ("when", lambda k: f"1/13/2026 12:00:0{k} PM", NOON + 12 * 86400),
        ("when", lambda k: f"01-Jan-2026 12:00:0{k}", NOON),
        ("when", lambda k: f"01/02/2026 23:59:5{7 + k}" if k < 3 else f"02/02/2026 00:00:0{k - 3}", 86397),
        ("time", lambda k: f"23:59:5{7 + k}" if k < 3 else f"0:00:0{k - 3}", 86397),
        ("when", lambda k: f"January 1, 2026 12:00:0{k}", NOON),
        ("time", lambda k: f"02:0{k}.5", 120.5),
        ("time", lambda k: f"0 days 00:00:0{k}.250000", 0.25),
        (
            "date;time",
            lambda k: f"2026-01-01;23:59:5{7 + k}" if k < 3 else f"2026-01-02;00:00:0{k - 3}",
            86397,
        ),
    ],
)
def test_dates_a_second_apart(table, name, form, first):
    path = table(text([[name, *NAMES], *beside(map(form, range(6)), cells())], ";"))
    same(times_of(path), first + np.arange(6.0), 1e-4)
    same(read(path), X)


def octave(name, kind, *lines, **keywords):
    heads = {"name": name, "type": kind, **keywords}
    return (
        "".join(f"# {key}: {value}\n" for key, value in heads.items())
        + "".join(f"{n}\n" for n in lines)
        + "\n\n"
    )


def test_octave_workspaces(table):
    matrix = [" " + " ".join(row) for row in cells("c++", "(NaN,0)")]
    content = (
        "# Created by Octave 9.2.0\n"
        + octave("label", "string", "12 34", elements=1, length=5)
        + octave("t", "double_range", "# base, limit, increment", "0 1.25 0.25")
        + octave("s", "scalar struct", " 1 1", "# length: 2", ndims=2)
        + octave("spacing", "scalar", "0.25")
        + octave("c", "cell", rows=1, columns=1)
        + octave("<cell-element>", "complex matrix", *matrix, rows=6, columns=8)
    )
    same(read(table(content)), X)
    same(times_of(table(content)), np.arange(6) / 4)
    assert open_frames(table(content)).array.spacing == 0.25
    blocks = X.reshape(2, 3, 8)
    values = cells("c++", "(NaN,0)", [blocks.ravel("F")])[0]
    same(read(table(octave("A", "complex matrix", " 2 3 8", *values, ndims=3))), blocks)
    with pytest.raises(InputError, match="cut"):
        read(table(octave("A", "complex matrix", " 2 3 8", *values[:-1], ndims=3)))
