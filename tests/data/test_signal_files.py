"""A signal file as people save it gives the clean file's samples, or is refused with the cause."""

import codecs
import gzip

import h5py
import numpy as np
import pytest

import wavehmm as wh
from wavehmm.files.data.signals import read_signal

pytestmark = pytest.mark.serial

TIMES = np.arange(-2, 38) / 8
VALUES = np.round(1500 * np.sin(TIMES), 2)


def rows(form="{},{}", comma=False):
    pairs = ((str(t), str(value)) for t, value in zip(TIMES, VALUES, strict=True))
    cells = ([each.replace(".", ",") if comma else each for each in pair] for pair in pairs)
    return "".join(form.format(*pair, i=i) + "\n" for i, pair in enumerate(cells))


def grouped(thousands, decimal):
    marks = str.maketrans({",": thousands, ".": decimal})
    return "".join(f"{t};{value:,.2f}\n".translate(marks) for t, value in zip(TIMES, VALUES, strict=True))


def with_line(number, line, text=None):
    lines = (text or CLEAN).splitlines()
    lines[number - 1] = line
    return "\n".join(lines)


def beside_the_settings():
    settings = ["Record Length,40", "Sample Interval,0.125", "Source,CH1", "Horizontal Units,s", *[","] * 36]
    lines = rows("  {},  {},").splitlines()
    return "".join(f"{setting},,{line}\n" for setting, line in zip(settings, lines, strict=True))


@pytest.fixture
def read(tmp_path):
    def reader(content, **keys):
        path = tmp_path / "signal.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_signal(wh.Data(file=path, **keys), "data.s")

    return reader


CLEAN = "t,value\n" + rows()
SAME = {
    "clean": CLEAN,
    "no header": rows(),
    "semicolons and decimal commas": "Zeit;Wert\n" + rows("{};{}", comma=True),
    "tabs and decimal commas": rows("{}\t{}", comma=True),
    "spaces and decimal commas": rows("  {}   {}", comma=True),
    "quoted decimal commas": '"t","value"\n' + rows('"{}","{}"', comma=True),
    "spaces after commas": rows("{}, {}"),
    "bars": rows("{} | {}"),
    "padding tabs": "".join(
        line.replace(",", "\t" * (1 + i % 2)) + "\n" for i, line in enumerate(rows().split())
    ),
    "trailing separators": "t;value;\n" + rows("{};{};"),
    "empty first column": ",t,value\n" + rows(",{},{}"),
    "title and units": "Shot 3 (steel), 5 MHz\n\ntime,pressure\ns,Pa\n" + rows(),
    "units above the header": "[s];[Pa]\nt;p\n" + rows("{};{}"),
    "title that starts with a number": "5 MHz transducer\n2024\nTime (s)  Voltage (V)\n" + rows("{} {}"),
    "blank rows": "\n\nt,value\n\n" + rows("{},{}\n,\n   "),
    "comments and a footer": "% COMSOL\n# t value\n" + rows("{} {} # note 1\n# 1 2") + "End of data\n",
    "byte-order mark": codecs.BOM_UTF8 + rows().encode(),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": ("Prüfung bei 20 °C\r" + CLEAN.replace("\n", "\r")).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "typeset minus": CLEAN.replace("-", "−"),
    "full-width letters": ("t（s）,u\n" + rows()).replace("0", "０"),
    "unnamed series of pandas": ",0\n" + rows(),
    "Fortran": rows("{}D+00 {}d0"),
    "points between thousands": grouped(".", ","),
    "commas between thousands": grouped(",", "."),
    "spaces between thousands": grouped("\xa0", ","),
    "apostrophes between thousands": grouped("'", "."),
    "index of pandas": ",t,value\n" + rows("{i},{},{}"),
    "index without a name for the times": ",x,y\n" + rows("{i},{},{}"),
    "times last": "value,Time [s]\n" + rows("{1},{0}"),
    "more columns": "t,value,other,note\n" + rows("{},{},7,run 1 2"),
    "preamble": "SCOPE,1234,Waveform\nPoints,40,Interval,10 ns\n#1,14-Mar-2020 10:00:00,0\nTime,Ampl\n"
    + rows(),
    "numbered channels": "x-axis,1,2\nsecond,Volt,Volt\n" + rows("{},{},0.5"),
    "settings beside the samples": beside_the_settings(),
    "Excel's hint": "sep=;\n" + rows("{};{}"),
}


@pytest.mark.parametrize("name", SAME)
def test_forms_of_one_signal(read, name):
    np.testing.assert_array_equal(read(SAME[name]), [TIMES, VALUES])


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Time (µs),U (V)", "1e-06"),
        ("t_ms,u", "0.001"),
        ("TimeNs,u", "1e-09"),
        ("t/us,u", "1e-06"),
        ("Time,Channel A\n(ms),(mV)\n", "0.001"),
        ("ms,V\nt,u", "0.001"),
        ("time in microseconds,u", "1e-06"),
        ("Horizontal Units,ns\nA,B\nC,D\nE,F\nt,u", "1e-09"),
        ("Units: time in ms, u in V\nt,u", "0.001"),
        ("t [min],u", "60"),
        ("t [?s],u", "the length of one such unit"),
        ("X,CH1\nSequence,Volt", "the length of one such unit"),
    ],
)
@pytest.mark.parametrize("separator", [",", ";", "  "])
def test_another_unit_than_seconds_needs_time_unit(read, header, unit, separator):
    text = f"{header}\n{rows()}".replace(",", separator)
    with pytest.raises(wh.InputError, match=rf"unit of time in line \d\. Set data.s.time_unit (=|to) {unit}"):
        read(text)
    np.testing.assert_array_equal(read(text, time_unit=0.25), [TIMES / 4, VALUES])


@pytest.mark.parametrize("column", [3, "CH2 (V)", "ch2"])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_column_is_chosen_by_number_or_name(read, column, separator):
    text = ("Time (s),CH1 (V),CH2 (V)\n" + rows("{},0.5,{}")).replace(",", separator)
    np.testing.assert_array_equal(read(text, column=column), [TIMES, VALUES])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (with_line(7, "0.375,NaN"), {}, '"NaN" in line 7'),
        (with_line(2, "-0.25,nan"), {}, '"nan" in line 2'),
        (with_line(41, "nan,1"), {}, '"nan" in line 41'),
        *(
            (with_line(number, line), {}, f"in line {number}, where a finite number belongs")
            for number in (2, 41)
            for line in (",1", "n/a,1", "#DIV/0!,1", "ca. 0,1", "9,ca. 1", "9,#VALUE!", "9,high")
        ),
        (with_line(7, "0.375,1e999"), {}, '"1e999" in line 7'),
        (with_line(7, "0.375,"), {}, "an empty cell in line 7"),
        (with_line(7, "0.375,#N/A"), {}, '"#N/A" in line 7'),
        (with_line(2, "-0.25 s,1"), {}, '"-0.25 s" in line 2'),
        (with_line(7, "overload"), {}, '"overload" in line 7'),
        (with_line(7, "0.25,1"), {}, "do not increase: 0.25 in line 7 follows 0.25 in line 6"),
        (with_line(7, "0.375,1,5"), {}, "3 numbers in line 7, and 2 in other lines"),
        (with_line(7, "0.75 7", rows("{} {} 7")), {}, "2 numbers in line 7, and 3 in other lines"),
        (rows("{},{}", comma=True), {}, "may part columns or be decimal commas"),
        ("t,u\n1,0,5\n2,1,5\n3,2,5\n", {}, "may part columns or be decimal commas"),
        (
            "0;1,250\n1;2,500\n2;500\n",
            {},
            "1,250 in line 1, where `,` may be a decimal mark or part thousands",
        ),
        ("0;750\n1;2.500\n2;500\n", {}, r"2.500 in line 2, where `\.` may be"),
        ("0,5;1.250\n1,5;2,25\n", {}, r"1.250 in line 1, where `\.` may be"),
        (rows("{i},{},{}"), {}, "counts its lines in the first column"),
        ("x,t\n0,0\n1.5,0.5\n", {}, "either may be the argument"),
        ("time,u,w\n" + rows("noon,{},{}"), {}, "no times in column 1"),
        (rows("{1}"), {}, "no two columns of numbers"),
        ("t,value\n", {}, "no two columns of numbers"),
        ("t,value\n0.5,1\n", {}, "only one sample"),
        ("", {}, "is empty"),
        (b"PK\x03\x04....", {}, "is a workbook"),
        (bytes(range(256)), {}, "is not a text file"),
        (CLEAN, {"column": "valeu"}, "Did you mean value"),
        (CLEAN, {"column": 1}, "has its times in column 1"),
        (CLEAN, {"column": 3}, "has nothing in column 3"),
        (SAME["numbered channels"], {"column": 2}, "a column called 2, which is not its column number 2"),
        ("t,u,u\n" + rows("{},{},1"), {"column": "u"}, "several columns"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(read, text, keys, message):
    with pytest.raises(wh.InputError, match=rf"data\.s\.file: .*{message}"):
        read(text, **keys)


def test_the_remedies_for_ambiguous_files_work(read):
    np.testing.assert_array_equal(read("x,t\n0,0\n1.5,0.5\n", column="t"), [[0, 1.5], [0, 0.5]])
    np.testing.assert_array_equal(read("x,t\n0,0\n1.5,0.5\n", column="x"), [[0, 0.5], [0, 1.5]])
    np.testing.assert_array_equal(read("1,0,5\n2,1,5\n", column=2), [[1, 2], [0, 1]])
    np.testing.assert_array_equal(read(rows("{i},{},{}"), time_unit=1), [np.arange(40), TIMES])
    np.testing.assert_array_equal(read(SAME["numbered channels"], column="1"), [TIMES, VALUES])


def test_signals_in_arrays(tmp_path):
    table = np.column_stack([TIMES, 0 * TIMES, VALUES])
    np.save(tmp_path / "a.npy", table)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["other"], file["scan"] = table + 1, table
    for keys in {"file": table}, {"file": tmp_path / "a.npy"}, {"file": tmp_path / "a.h5", "dataset": "scan"}:
        found = read_signal(wh.Data(column=3, time_unit=2, **keys), "data.s")
        np.testing.assert_array_equal(found, [2 * TIMES, VALUES])
    for array, message in (table.T, "column_stack"), (VALUES, "add data.s.box"), (table[::-1], "in row 2"):
        with pytest.raises(wh.InputError, match=message):
            read_signal(wh.Data(file=array), "data.s")
