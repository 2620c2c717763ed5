import csv
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from kinds import MAKERS, make
from numpy.testing import assert_allclose, assert_array_equal

import approximants as ap
from approximants.cli.formats import render
from approximants.cli.main import EXAMPLES, main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    t = np.arange(60) / 10
    np.savetxt("decay.csv", np.column_stack([t, 2 * np.exp(-t) + np.exp(-4 * t)]), delimiter=",")
    make("inverse").save("saved.json")

    def run(line, status=0):
        assert main(line.split()) == status
        out, err = capsys.readouterr()
        assert not (out if status else err)
        return err if status else out

    return run


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_of_the_help_work(name, run):
    assert "error" in run(f"{name} {EXAMPLES[name]}")
    assert os.path.exists("fit.png") == (name == "fit")


def test_the_table_has_the_formula_the_error_and_exact_numbers(run):
    lines, s = run("inverse 1 1d3 --tol 1e-8").splitlines(), ap.best_inverse((1, 1e3), tol=1e-8)
    assert lines[:2] == ["1/x ~ sum of weight[k] * exp(-exponent[k] * x)", "15 terms on [1, 1000]"]
    assert lines[2].startswith("maximum absolute error: 7.55")
    assert_array_equal(np.loadtxt(lines[6:])[:, 1:].T, [s.weights, s.exponents])


@pytest.mark.parametrize("options", ["", "--time x", "--skip 3 --step 0.05 --to 1.15"])
def test_a_file_laid_out_as_nists(options, run):
    x = np.arange(24) / 20
    y = np.exp(-np.outer(x, [1, 3, 5])) @ [0.0951, 0.8607, 1.5576]
    head = "Degrees of Freedom:     18\nNumber of Observations:     24\n\nData:   y        x"
    np.savetxt("a.dat", np.column_stack([y, x]), "%20.12E", header=head, comments="")
    lines = run(f"fit a.dat --terms 3 {options}").splitlines()
    assert lines[0].startswith("24 samples of 'y' against")
    assert_allclose(np.loadtxt(lines[6:])[:, 2], [1, 3, 5], rtol=1e-8)


def test_every_description_names_the_norm(run):
    t = np.arange(-10, 60) / 10
    y = np.exp(-abs(t)) + 1e-3 * np.random.default_rng(0).standard_normal(len(t))
    np.savetxt("noisy.csv", np.column_stack([t, y]))
    run("fit noisy.csv --terms 1 --from -1e-3 -o a.json")
    s = ap.load("a.json")
    assert s.norm == "squares" and s.interval == (0, 5.9) and abs(s.exponents[0] - 1) < 0.01
    for style in "table", "c", "fortran":
        text = run(f"show a.json -f {style}")
        assert "by least squares" in text and f"maximum absolute error: {s.error:.6e}" in text
        assert "in the maximum norm" in run(f"fit decay.csv --terms 1 -f {style}")


@pytest.mark.parametrize("options", ["-o a.json", "--format hackbusch -o a.json"])
def test_files_load_exactly(options, run):
    assert not run(f"power 0.5 1 100 --terms 5 --relative --digits 40 {options}")
    s, expected = ap.load("a.json"), make("power")
    assert_array_equal([s.weights, s.exponents], [expected.weights, expected.exponents])
    assert abs(s.precise(3) - expected.precise(3)) < 1e-41


@pytest.mark.parametrize("kind", MAKERS)
def test_every_kind_has_a_table_and_exact_csv(kind):
    a = make(kind)
    rows = list(csv.DictReader(io.StringIO(render(a, "csv", "a", []))))
    name = "pole" if hasattr(a, "poles") else "exponent"
    found = [
        float(r.get(name) or r[f"{name}_real"]) + 1j * float(r.get(f"{name}_imag", 0)) for r in rows
    ]
    assert_allclose(found, getattr(a, name + "s"), rtol=2e-16 * bool(getattr(a, "precise", None)))
    assert next(iter(rows[0].values())) in render(a, "table", "a", [])


C_MAIN = """#include <stdio.h>
#include <complex.h>
{heads}
#define SHOW(f, a, b) for (int n = 0; n <= 2000; n++) {{ \\
    double x = a + (b - a) * (n / 2000.0) * (n / 2000.0); double complex y = f(x); \\
    printf("%.17g %.17g %.17g\\n", x, creal(y), cimag(y)); }}
int main(void) {{
{calls}
}}
"""
FORTRAN_MAIN = """program check
{heads}
integer :: n
double precision :: x(0:2000)
complex(kind(1d0)) :: y(0:2000)
{calls}
end program
"""
FORTRAN_CALL = """x = {1}d0 + ({2}d0 - ({1}d0)) * ([(n, n = 0, 2000)] / 2000d0)**2
y = {0}_value(x)
print '(3es26.17e3)', (x(n), y(n), n = 0, 2000)"""


@pytest.mark.parametrize("compiler", ["gcc", "gfortran"])
def test_the_generated_code_compiles_and_reproduces_the_error(compiler, tmp_path):
    if shutil.which(compiler) is None:
        pytest.skip(f"needs {compiler}")
    is_c = compiler == "gcc"
    cases = {f"{kind}_{'x' * (39 - len(kind))}": make(kind) for kind in MAKERS}
    cases |= {
        "exp": ap.unitary_exp(900, degree=300),
        "inverse": ap.best_inverse((1, 1e4), tol=1e-8),
    }
    files, calls = [], []
    for name, a in cases.items():
        files.append(name + (".h" if is_c else ".f90"))
        (tmp_path / files[-1]).write_text(render(a, "c" if is_c else "fortran", name, []))
        ends = np.minimum(getattr(a, "interval", None) or (-1, 1), 1e4).astype(float)
        calls.append(("SHOW({}_value, {}, {})" if is_c else FORTRAN_CALL).format(name, *ends))
    heads = [f'#include "{n}.h"' if is_c else f"use {n}" + "_module" * (n == "exp") for n in cases]
    source = (C_MAIN if is_c else FORTRAN_MAIN).format(
        heads="\n".join(heads), calls="\n".join(calls)
    )
    (tmp_path / (program := "main.c" if is_c else "main.f90")).write_text(source)
    flags = ["-std=c99", "-Wextra"] if is_c else ["-std=f2008", *files]
    command = [compiler, "-pedantic", "-Wall", "-Werror", *flags, program, "-lm", "-o", "main"]
    subprocess.run(command, cwd=tmp_path, check=True)
    output = subprocess.run([tmp_path / "main"], capture_output=True, text=True, check=True).stdout
    tables = np.loadtxt(io.StringIO(output)).reshape(len(cases), -1, 3)
    for a, (x, real, imag) in zip(cases.values(), tables.swapaxes(1, 2), strict=True):
        expected = a(1j * x if isinstance(a, ap.UnitaryRational) else x)
        assert_allclose(real + 1j * imag, expected, rtol=1e-13, atol=1e-13)
    assert abs(real - 1 / x).max() == pytest.approx(a.error, 1e-6)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("inverse 1 10", "one of the arguments --tol --terms is required"),
        ("inverse 1 ten --terms 3", "argument b: invalid number"),
        ("inverse -1e-3 10 --terms 3", "must start above 0"),
        ("inverse 1 10 --tol 1e-30 -o saved.json", "digits"),
        ("inverse 1 10 --terms 3 --name a;b", "must be a letter"),
        ("inverse 1 10 --terms 3 --digits 30 -f c", "holds float64"),
        ("inverse 1 10 --terms 3 -o nowhere/a", "does not exist"),
        ("inverse 1 10 --terms 3 --plot a.txt", "must end in"),
        ("unitary 5 --degree 5 -f hackbusch -o saved.json --plot a.png", "holds only"),
        ("fit decay.csv --tol 1e-3 -o ./decay.csv", "would overwrite the input"),
        ("fit missing.csv --tol 1e-3", "No such file or directory: 'missing.csv'"),
        ("fit decay.csv --tol 1e-19", "cannot be reached"),
        ("fit decay.csv --terms 1 --step 0", "argument --step: '0' must be above 0"),
        ("fit decay.csv --terms 1 --skip -1", "argument --skip: '-1' must be a whole number"),
        ("fit decay.csv --terms 1 --to nan", "argument --to: 'nan' must be a finite number"),
        ("fit decay.csv --terms 1 --from 2 --to 1", "widen the window"),
        ("show decay.csv", "cannot load 'decay.csv'"),
    ],
)
def test_a_mistake_gives_one_line_and_changes_no_file(line, message, run, tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    (error,) = run(line, 2).splitlines()
    assert error.startswith("approximants: error: ") and message in error
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "approximants", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "approximants inverse 1 1e4" in done.stdout and "argparse" in done.stderr
    assert "numba" not in done.stderr and "numpy" not in done.stderr


def test_the_version_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "approximants", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == f"approximants {ap.__version__}\n" and "argparse" in done.stderr
    assert "numba" not in done.stderr and "numpy" not in done.stderr


@pytest.mark.parametrize("page", ["README.md", "docs/approximants/command.md"])
def test_the_commands_in_the_manual_work(page, run):
    lines = (Path(__file__).parents[3] / page).read_text("utf-8").splitlines()
    outputs = [run(line.partition(" ")[2]) for line in lines if line.startswith("approximants ")]
    assert "error" in outputs[-1]
