import contextlib
from argparse import Namespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from approximants._core.runtime.files import decode
from approximants.cli.fitting import fit_file
from approximants.cli.reader.tables import read_columns

TIMES = np.arange(90) / 30
ROWS = [(repr(t), f"{2 * np.exp(-t) - 1.5 * np.exp(-4 * t):.9e}") for t in TIMES.tolist()]


def table(pattern="{},{}", rows=ROWS, head=""):
    return head + "".join(pattern.format(*row) + "\n" for row in rows)


@pytest.fixture
def fit(tmp_path):
    def fit(data, **options):
        (tmp_path / "data").write_bytes(data if isinstance(data, bytes) else data.encode())
        defaults = dict.fromkeys(["time", "value", "decimal", "encoding", "terms"]) | {"tol": 1e-7}
        return fit_file(Namespace(file=str(tmp_path / "data"), **defaults | options))[0]

    return fit


NUMBERED = [(*row, n, n + 1) for n, row in enumerate(ROWS)]
GERMAN = table("{};{}", head="Zeit (µs);Spannung\n").replace(".", ",")
SAME = {
    "tabs": table("{}\t{}", head="time\tvalue\n"),
    "spaces": table("   {}    {} ", head="# t (s)  U (V)\n"),
    "decimal commas": GERMAN,
    "decimal commas and spaces": table("{} {}").replace(".", ","),
    "quoted decimal commas": table('"{}","{}"').replace(".", ","),
    "fortran": table("{} {}").replace("e", "D"),
    "mark": table(head="t,y\n").encode("utf-8-sig"),
    "utf-16": GERMAN.encode("utf-16"),
    "bare utf-16": GERMAN.encode("utf-16-be"),
    "code page": GERMAN.encode("cp850"),
    "windows": table().replace("\n", "\r\n") + "\x1a",
    "mac": table().replace("\n", "\r"),
    "title": table("{},{},\n,,", head="Run 7 of 2026,,\nGain,20\n\ntime,value\ns,V\n") + "End\n",
    "comments": table("{} {}  # fine\n% 1 2", head="! a, b\n90\n"),
    "short title": table("{} {}", head="Run 7\n"),
    "descending": table(rows=ROWS[::-1]),
    "swapped": table("{1},{0}", head="signal,Time [s]\n"),
    "data frame": table("{2},{0},{1}", NUMBERED, ",a,b\n"),
    "data frame without names": table("{2},{0},{1}", NUMBERED, ",0,1\n"),
    "data frame saved twice": table("{2},{0},{1}", NUMBERED, "Unnamed: 0,a,b\n"),
    "R's table": table('"{3}" {0} {1}', NUMBERED, '"a" "b"\n'),
    "R's table with labels": table('"run {3}";{1};{0}', NUMBERED, '"y";"t"\n'),
    "R's table without quotes": table("{3}\t{1}\t{0}", NUMBERED, "signal\ttime\n"),
    "R's CSV": table('"{3}",{0},{1}', NUMBERED, '"","a","b"\n'),
    "R's CSV saved twice": table("{3},{0},{1}", NUMBERED, "X,time,value\n"),
    "labelled header": table("  {1}  {0}", head="Total time:   90\n\n\nData:   y    x\n"),
    "header below a setting": table(head="Dwell,Time\nOperator,none\na,b\n"),
    "units": table("{1},{0}", head="Signal,Time\nV,-\n"),
    "comment below the header": table("{1},{0}", head="Signal,Time\n# cold, dry\n"),
    "empty column": table("{1},{0},", head="Signal,Time,Remark\n"),
    "times beside an increment": table(head="Increment,0.0333\nX,CH1\n"),
    "labels": table("run A,{},{},7", head="name,time,value,gain\n"),
    "temperature": table(head="Elapsed (s),T (K)\n"),
    "seconds beside a temperature": table("{0},{1},{1}", head="Elapsed time (s),T (K),Signal\n"),
    "x is the signal": table(head="seconds,x\n"),
    "numbers as names": table(head="time,450\n"),
    "date": table("{} {}", head="2026-03-01 10:30 run\n"),
    "minus": table().replace("-", "\u2212"),
    "three decimals": table(rows=[(f"{float(t):.3f}", y) for t, y in ROWS]),
    "four digits": table(rows=[(f"{float(t):.4g}", y) for t, y in ROWS]),
    "float32": table(rows=[(f"{float(np.float32(t)):.12f}", y) for t, y in ROWS]),
}


@pytest.mark.parametrize("name", SAME)
def test_it_gives_the_result_of_the_clean_file(name, fit):
    s, clean = fit(SAME[name]), fit(table())
    assert_array_equal([s.weights, s.exponents], [clean.weights, clean.exponents])
    assert_allclose([s.weights, s.exponents], [[2, -1.5], [1, 4]], rtol=1e-6)


def test_columns_by_name_or_number(fit):
    data = table("5,{1},{0},{1}", head="a,Сила,b (ms),c\n").encode("cp1251")
    for options in (
        {"time": "B", "value": "4"},
        {"time": "3", "value": "Сила", "encoding": "cp1251"},
    ):
        assert_allclose(fit(data, **options).exponents, [1, 4], rtol=1e-6)
    with pytest.raises(ValueError, match=r"line 2 has the columns 'a', .*--time and --value"):
        fit(data)


@pytest.mark.parametrize(
    "times",
    [
        np.sort(np.random.default_rng(0).uniform(0, 5, 80)).round(4),
        np.geomspace(1e-3, 20, 60),
        np.delete(np.arange(90), [5, 40, 41]) / 20,
        (np.arange(80) * 0.0623).round(2),  # exact, though they look like even times, rounded
        (np.arange(80) + np.random.default_rng(0).uniform(-1e-3, 1e-3, 80)) / 20,
    ],
)
def test_uneven_times_are_never_taken_for_even(times, fit):
    values = 2 * np.exp(-times) + np.exp(-times / 2) * np.cos(3 * times)
    s = fit(table(rows=list(zip(times, values, strict=True))))
    assert_allclose(np.sort_complex(s.exponents), [0.5 - 3j, 0.5 + 3j, 1], atol=1e-5)
    assert abs(s(times) - values).max() <= s.error + 1e-15 <= 1e-7


@pytest.mark.parametrize(("step", "tol"), [(3.5, 1e-6), (10.5, 1e-6), (10.3, 1e-3)])
def test_whole_times_that_only_look_rounded(step, tol, fit):
    times = (step * np.arange(60)).astype(int)
    s = fit(table(rows=list(zip(times, np.exp(-times / 100), strict=True))), tol=tol)
    assert (
        s.exponents == pytest.approx([0.01], 1e-2)
        and abs(s(times) - np.exp(-times / 100)).max() <= tol
    )


def test_dates_in_seconds_keep_their_digits(fit):
    s = fit(table(rows=[(f"1790000000.{n:03d}", np.exp(-n / 20)) for n in range(60)]), tol=1e-12)
    assert s.origin == 1.79e9 and s.exponents == pytest.approx([50], 1e-11)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("1\n2\n3\n", "line 2, '2', does not hold two numbers"),
        ("t,y\n0,n/a\n1,2\n2,3\n3,4\n", "on line 2, 'n/a' in column 2"),
        ("t,y\n#REF!,0.5\n1,2\n2,3\n", "on line 2, '#REF"),
        ("0,\n1,2\n2,3\n3,4\n", "line 1, '0,', has 1 filled column"),
        ("0;1\n1;#DIV/0!\n2;3\n3;4\n", "on line 2, '#DIV/0"),
        ("0,1\n1,2,5\n2,3\n3,4\n", "line 2.*has 3 filled columns"),
        ("0,1\n1,2\n2,3\nTotal,6\n", "on line 4, 'Total'"),
        ("0,1\n1,2\n1,3\n", "lines 2 and 3 have the same time"),
        ("0;1,500\n1;750\n2;375\n", "line 1, the mark in '1,500'.*--decimal"),
        ("0.5;1,5\n1.5;2,5\n", "line 1 has a decimal point.*line 1 a decimal comma"),
        ("0,0,1,5\n0,1,1,2\n", "if commas are decimal marks"),
        ("# Decay time\n0 1\n1 0.5\n2 0.25\n3 0.125\n", "'time' above column 2.*--time"),
        ("t,y,note\n0,2,laser on\n1,0.5\n2,0.25\n3,0.1\n", "line 2.*has 3 filled columns"),
        ("0.0E+00-1.0E+00\n1.0E+00 2.0E-01\n2.0E+00 1.0E-01\n", "line 1.*has 1 filled column"),
        ("0s,1.0V\n1,0.5\n2,0.25\n3,0.1\n", "on line 1, '0s'"),
        ("0,1\n1,0.5\n2,0.25\nNaN,NaN\n", "on line 4, 'NaN'"),
        ("Signal\n100,0\n60,65\n36,79\n22,31\n", "line 2.*one number with a decimal comma"),
        ("0;8.000\n1;1.600\n2;64\n3;12\n", "line 1, the mark in '8.000'"),
        ("4 2\n0 1\n1 0.5\n2 0.25\n3 0.1\n", "line 1.*may count the rows"),
        ("t,y\n#DIV/0!,0.5\n1,2\n2,3\n", "on line 2, '#DIV/0!'"),
        ("t\ty\tb\n0\t\t2\n1\t5\t\n2\t\t4\n", "on line 2, '' in column 2"),
        ("8 0\n4 1\n2 2\n1 3\n", "line 1 on, the numbers in column 2 look more like times.*--time"),
        ("a,b\n1,0\n5,0.1\n7,0.2\n8,0.3\n", "line 2 on, the numbers in column 2.*--time"),
        ("8,0\n4,1.5\n2,2\n1,7\n", "line 1 on, the numbers in column 2.*--time"),
        ("Time series\n1 0\n5 1\n7 2\n8 3\n", "'Time' above column 1.*line 2 on.*--time"),
        ("T,seconds\n80,0\n40,1\n20,2\n10,3\n", "'T' above column 1.*--time"),
        ("Run (s),T,Signal\n0,20,8\n1,21,4\n2,27,2\n", "column 1 look more like times.*--time"),
        ("a,X (V),Y (V)\n0,9,8\n1,3,4\n2,1,2\n", "column 1 look more like times.*--time"),
        ("a,Time constant,y\n0,1,8\n0.5,2,4\n1,7,2\n", "column 1 look more like times.*--time"),
        ("Start,-500 ms\nIncrement,0.1\n0,8\n1,4\n2,2\n", "the start '-500 ms' is not a number"),
        *[
            (f"{words}\nn,y\n0,8\n1,4\n2,2\n", "line 1.*may give their step")
            for words in ("Step size: 2 s", "Δt = 2 s", "Sampling: 10 Hz", "dwell_time: 2")
        ],
        (",a,b\n0,8,9\n1,4,3\n2,2,1\n", "line 2 on, the numbers in column 1.*--time"),
        (",a,b\n0,8,9\n0.5,4,3\n1,2,1\n", "line 2 has the columns.*--time and --value"),
        (",t\n0,0\n1,0.5\n2,1\n", "line 2 on, column 1 seems to number the rows"),
        ("time value\n1 8 0.1\n2 4 0.2\n3 2 0.3\n", "line 2 has the columns.*--time and --value"),
        ("0,1\n0.5,800\n1.0,790\n1.5,781\n", "line 1.*may number the columns; pass --skip 1"),
        ("t,y\n,0\n1,2\n2,3\n3,5\n", "on line 2, '' in column 1"),
        ("volts\n8\n4\n2\n", "line 3.*--step"),
        ("Sample interval,2 ms\nn,y\n0,8\n1,4\n2,2\n", "line 1.*may give their step.*--step"),
        ("X,CH1,Start,Step\nn,V,0,0.1\n0,8\n1,4\n2,2\n", "line 1.*may give their step"),
        ("X;CH1;t0;dt\nn;V;0;0,1\n0;8\n1;4\n2;2\n", "line 1.*may give their step"),
        ("X,CH1,t0 = 0s, tInc = 2e-9\n0,8\n1,4\n2,2\n", "line 1.*may give their step"),
        ("# fs = 50\n0,8\n1,4\n2,2\n", "line 1.*may give their step"),
        ("Rate: 10 kHz\nn,y\n0,8\n1,4\n2,2\n", "line 1.*may give their step"),
        ("Resolution: 16 ps\nbin,y\n0,8\n1,4\n2,2\n", "line 1.*may give their step"),
        ("0,1\n0.5,8.0\n1.0,4.0\n1.5,2.0\n", "line 1.*may number the columns"),
        ("0,1\n0.0,0.9\n0.5,0.5\n1.0,0.3\n", "line 1.*may number the columns"),
        ("# Increment: 100 us\n0,8\n1,4\n2,2\n", "line 1.*may give their step.*--step"),
        ("Increment,0\n0,8\n1,4\n2,2\n", "increment on line 1 is not positive; pass --step"),
        ("Increment,0.01\n0,8\n10,4\n20,2\n", "line 1 gives the increment.*--step"),
        ("X,CH1,Start,Increment\nn,V,(1),0.1\n0,8\n1,4\n2,2\n", "on line 2, the start"),
        ("X,A,B,Start,Increment\nn,V,V,0,0.1\n0,8,1\n1,4,1\n2,2,1\n", "line 3.*--value"),
        ("0 1\n1 1e999\n", "line 2, '1e999' is no finite number"),
        ("PK\x03\x04\x00\x00" + "x" * 99, "not a text file"),
    ],
)
def test_what_is_ambiguous_is_named(text, message, fit):
    with pytest.raises(ValueError, match=f"cannot read .*{message}"):
        fit(text)


SCOPE = "X,CH1,Start,Increment\nSequence,Volt,0,0.1\n0,8\n1,4\n2,2\n3,1\n"


@pytest.mark.parametrize(
    ("text", "options", "start", "step"),
    [
        (SCOPE, {}, 0, 0.1),
        (SCOPE, {"time": "X", "value": "CH1"}, 0, 0.1),
        (SCOPE, {"step": 2.0}, 0, 2),
        (SCOPE, {"step": 2.0, "skip": 2}, 0, 2),
        (SCOPE, {"from": 0.1, "to": 0.3}, 0, 0.1),
        (SCOPE.replace("0,0.1", "-1.2e-3,4e-8").replace("\n", ",\r\n"), {}, -1.2e-3, 4e-8),
        (SCOPE.replace(",0,", ",-1,").replace(",", "; ").replace(".", ","), {}, -1, 0.1),
        (SCOPE.replace("2,2\n", "") + "4,0.5\n", {}, 0, 0.1),
        ("X,A,B,Start,Increment\nn,V,V,5,0.1\n0,3,8\n1,3,4\n2,3,2\n", {"value": "B"}, 5, 0.1),
        ("CH1,Start,Increment,\nVolt,5,0.1\n8,\n4,\n2,\n1,\n", {}, 5, 0.1),
        ("Start,Increment\n5,0.1\n0,8\n1,4\n2,2\n", {}, 5, 0.1),
        ("Start,Increment\n5,0.1\nn,y\n0,8\n1,4\n2,2\n", {}, 5, 0.1),
        ("Dwell: 0.2 s\nElapsed (s),y\n0,8\n1,4\n2,2\n", {}, 0, 1),
        ("Heating rate: 5 K/s\nResolution: 12 bit\n0,8\n1,4\n2,2\n", {}, 0, 1),
        ("Start,-0.5 s\nIncrement,0.1\n0,8\n1,4\n2,2\n", {}, -0.5, 0.1),
        ("time_ms,y\n-500,8\n-400,4\n-300,2\n", {"step": 0.1}, -0.5, 0.1),
        ("t (min),y\n1.5,8\n2,4\n2.5,2\n", {"step": 30.0}, 90, 30),
        ("Start,5\nIncrement,0.1\n0,8\n1,4\n2,2\n", {}, 5, 0.1),
        ("# Start: 10:30\n# X increment = 0.1 s\n0 8\n1 4\n2 2\n", {}, 0, 0.1),
        ('"time" "value"\n"1" 0 8\n"2" 1 4\n"3" 2 2\n', {}, 0, 1),
        ("Sample interval: 1 s\n0,8\n1,4\n2,2\n", {}, 0, 1),
        ("volts\n8\n4\n2\n1\n", {"step": 0.5}, 0, 0.5),
        ("8,0\n4,0\n2,0\n1,0\n0,5\n", {"step": 0.5, "decimal": "comma"}, 0, 0.5),
        ("A,B\n5,8\n1,4\n7,2\n", {"step": 0.5, "value": "B"}, 0, 0.5),
        ("t,y\n3.0,8\n3.0,4\n3.1,2\n3.1,1\n3.2,0.5\n", {"step": 0.045}, 3, 0.045),
        ("t,y\n30,1\n20,2\n10,4\n0,8\n", {"step": 0.01}, 0, 0.01),
        ("41 46\n61 84\n\nt y\n0 8\n1 4\n2 2\n", {"skip": 3}, 0, 1),
        ("0 1\n0 2\n1 8\n2 4\n3.0000000000000004 2\n4 7\n", {"from": 1.0, "to": 3.0}, 1, 1),
    ],
)
def test_values_that_halve_at_each_step(text, options, start, step, fit):
    s = fit(text, **options)
    assert s.exponents == pytest.approx([np.log(2) / step]) and s(start) == pytest.approx(8)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SCOPE, {"skip": 2}, "line 1.*may give their step"),
        (SCOPE, {"skip": 6}, "--skip 6 leaves none"),
        (SCOPE, {"from": 1.0}, "leave 0 of its rows, whose times run from 0 to 0.3"),
        (",y\n0,8\n5,4\n10,2\n20,0.5\n", {"step": 5.0}, "line 5 is not on an even grid"),
        ("t,y\n3.0,8\n3.1,4\n3.0,2\n3.1,1\n3.2,0.5\n", {"step": 0.045}, "line 4 is not on an even"),
        ("8\n4\n\n1\n", {"step": 1.0}, "line 3 has no value"),
        ("3\n2.5\n1.25\n0.6\n", {"step": 1.0}, "line 1.*may count the rows; pass --skip 1"),
        ("8,5\n4,25\n2,125\n", {"step": 1.0}, "line 1.*--value, or pass --decimal comma"),
        ("t,y\n0,8\n0.1,4\n0.2,2\n0.9,1\n", {"step": 1.0}, "line 5 is not on an even grid"),
        ("t,y\n0,8\n0.1,4\n0.2,2\n0.4,0.5\n0.5,0.25\n", {"step": 0.1}, "line 5 is not on an even"),
        ("t,y\n0,8\n0.1,4\n0.1,4\n0.2,2\n0.3,1\n", {"step": 0.1}, "line 4 is not on an even"),
    ],
)
def test_options_that_do_not_suit_the_file(text, options, message, fit):
    with pytest.raises(ValueError, match=f"cannot read .*{message}"):
        fit(text, **options)


@pytest.mark.parametrize(
    ("text", "decimal", "values"),
    [
        ("0;1,500\n1;750\n", "point", [1500, 750]),
        ("0;1,500\n1;750\n", "comma", [1.5, 750]),
        ("0;1.234,5\n1;1 000,25\n", None, [1234.5, 1000.25]),
        ("0 0.1234-100\n1 .5d+1\n", None, [0.1234e-100, 5]),
    ],
)
def test_spellings_of_numbers(text, decimal, values):
    assert list(map(float, read_columns(text, None, None, decimal).values)) == values


@given(st.sampled_from(sorted(SAME)), st.floats(0, 1), st.integers(0, 4), st.binary(max_size=3))
def test_damage_is_refused_or_changes_only_the_rows_that_it_touches(name, place, length, insert):
    data = SAME[name] if isinstance(SAME[name], bytes) else SAME[name].encode()
    cut, clean = int(place * len(data)), read_columns(decode(data), None, None, None)
    with contextlib.suppress(ValueError):
        found = read_columns(decode(data[:cut] + insert + data[cut + length :]), None, None, None)
        pairs = [set(map(frozenset, zip(c.times, c.values, strict=True))) for c in (clean, found)]
        assert len(pairs[0] - pairs[1]) <= 2
