"""What shows only in a fresh process: imports, and the disk cache."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SMALL_JOB = """
import fastops
from fastops.kernel_sums.line.direct_loops import sum_across_targets as loop
assert fastops.__file__.startswith(os.getcwd())
print((fastops.KernelSum(fastops.kernels.cauchy(), [0, 1, 2]) @ [1, 1, 1]).tolist())
print("cached" if loop.stats.cache_hits else "compiled")
"""
ANSWER = "[-1.5, 0.0, 1.5]"


def run(code, folder=ROOT, **environment):
    inherited = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", f"import os, sys\n{code}"],
        cwd=folder,
        env=inherited | environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.fixture
def install():
    """A copy of the packages with no cache."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        for package in "approximants", "fastops":
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / package, folder / package, ignore=ignore)
        yield folder


LOAD_EVERY_MODULE = """
import importlib, pathlib
from numba.core import event
paths = [p for top in ("approximants", "fastops") for p in sorted(pathlib.Path(top).rglob("*.py"))]
with event.install_recorder("numba:compile") as recorder:
    for path in paths:
        importlib.import_module(".".join(path.with_suffix("").parts).removesuffix(".__init__"))
        assert path.parts[0] == "fastops" or "fastops" not in sys.modules, path
print(sorted({e.data["dispatcher"].py_func.__name__ for _, e in recorder.buffer}))
"""


def test_importing_compiles_nothing(install):
    """The cache is empty, and a planted module shows that a compilation would be seen."""
    (install / "fastops/matrices/planted.py").write_text(
        "from approximants._core.compiler.jit import jit\n@jit\ndef planted(): pass\nplanted()"
    )
    assert run(LOAD_EVERY_MODULE, install) == ["['planted']"]
    assert [path.name.split("-")[0] for path in install.rglob("*.nbc")] == ["planted.planted"]


def test_without_the_compiler_a_call_works_or_names_the_variable():
    code = """
import numpy as np, approximants as a, fastops as f
from approximants.cli.main import main
sys.stderr, x, H = sys.stdout, np.arange(9.0), np.array([[2.0, 1], [1, 2]])
print(a.ExpSum([2], [0])(1.0))
for call in (
    lambda: a.best_inverse((1, 10), terms=3),
    lambda: a.fit(np.exp, (0, 1), tol=1e-6),
    lambda: a.unitary_exp(5, tol=1e-6),
    lambda: f.KernelSum(f.kernels.cauchy(), x) @ x,
    lambda: f.History(a.ExpSum([1], [1]), 1).step(0, 1),
    lambda: f.denominator_sum([x], [x + 1]),
):
    try:
        call()
    except RuntimeError as error:
        print(error)
main(["inverse", "1", "10", "--terms", "3"])
"""
    _, value, *messages = run(LOAD_EVERY_MODULE + code, NUMBA_DISABLE_JIT="1")
    assert value == "2.0" and ["NUMBA_DISABLE_JIT" in text for text in messages] == [True] * 7


def test_calls_leave_the_process_as_they_found_it(monkeypatch):
    monkeypatch.delenv("KMP_DUPLICATE_LIB_OK", raising=False)
    code = """
import multiprocessing, signal, threading, warnings, mpmath, numpy as np, scipy.special
import scipy.sparse  # SciPy adds filters for its own warnings.
import approximants as a, fastops as f
state = lambda: [
    dict(os.environ), list(warnings.filters), np.geterr(), np.random.get_state()[1].tolist(),
    signal.getsignal(signal.SIGINT), multiprocessing.get_start_method(allow_none=True),
    [t for t in threading.enumerate() if "fastops" not in t.name], mpmath.mp.prec,
    np.float64(1e-300) * 1e-15 > 0,
]
before, x = state(), np.arange(5000.0)
a.fit(np.sinc, (0, 9), tol=1e-8)
a.fit_laplace(lambda x: mpmath.exp(-x * x), terms=3, corner=1 + 3j, progress=True)
f.KernelSum(f.kernels.cauchy(), x) @ x
print([new for old, new in zip(before, state()) if old != new])
"""
    assert run(code) == ["[]"]


def test_only_the_adapter_needs_pyscf():
    code = """
sys.modules["pyscf"] = None
import fastops
print(len(fastops.chemistry.laplace_quadrature([-1], [1], terms=1)))
try:
    fastops.chemistry.LaplaceMP2
except ImportError as error:
    print(error)
"""
    terms, message = run(code)
    assert terms == "1" and "pip install pyscf" in message


PROBE = """
from approximants._core.compiler.jit import jit
from approximants._core.compiler.simd import load, total
from . import settings

@jit
def probe(x):
    return total(load(x, 0, 8) + 1.0) * settings.FACTOR
"""
IMPORT = "import numpy as np; from fastops.probe import probe\n"
CALL = "print(probe(np.full(8, 3.0)), len(probe.stats.cache_hits))"


@pytest.fixture
def probed(install):
    (install / "fastops/probe.py").write_text(PROBE)
    (install / "fastops/settings.py").write_text("FACTOR = 1")
    return install


def test_an_upgrade_under_a_running_process_mixes_nothing_up(probed):
    """It changes only a statement that runs once, in a module that the loop does not name."""
    upgrade = """
import approximants._core.compiler.simd.arithmetic as module, pathlib
path = pathlib.Path(module.__file__)
path.write_text(path.read_text().replace("operator.add", "operator.xor").replace(
    "operator.sub", "operator.add").replace("operator.xor", "operator.sub"))
"""
    assert run(upgrade + IMPORT + CALL, probed) == ["32.0 0"]
    assert run(IMPORT + CALL, probed) == ["16.0 0"]
    assert run(IMPORT + CALL, probed) == ["16.0 1"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the size of files")
def test_a_failed_or_killed_write_leaves_nothing_to_load(probed):
    cap = "import resource, signal; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))\n"
    die = "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
    die += "signal.signal(signal.SIGXFSZ, signal.SIG_DFL)\n"
    assert run(IMPORT + CALL, probed) == ["32.0 0"]
    (probed / "fastops/settings.py").write_text("FACTOR = 10")
    assert run(IMPORT + cap + CALL, probed) == ["320.0 0"]
    assert not list(probed.rglob(".*.tmp"))
    with pytest.raises(AssertionError):
        run(IMPORT + cap + die + CALL, probed)
    assert [draft.stat().st_size for draft in probed.rglob(".*.tmp")] == [2000]
    assert run(IMPORT + CALL, probed) == ["320.0 0"]


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs POSIX permissions")
def test_a_read_only_install_and_home_work_without_a_cache(install):
    # Root writes anywhere, so it gives up its capabilities. It keeps its name, because the
    # interpreter itself may live in root's home.
    become_ordinary = """
if os.geteuid() == 0:
    import ctypes
    header, rights = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
    assert ctypes.CDLL(None).capset(header, rights) == 0
"""
    paths = [install, *install.rglob("*")]
    for path in paths:
        path.chmod(0o555)
    try:
        assert run(become_ordinary + SMALL_JOB, install, HOME=str(install)) == [ANSWER, "compiled"]
    finally:
        for path in paths:
            path.chmod(0o755)
    assert sorted(install.rglob("*")) == sorted(paths[1:])


def test_the_demo_meets_its_tolerance():
    lines = run("import runpy; runpy.run_path('examples/line_of_charges.py', run_name='__main__')")
    error = next(line for line in lines if line.startswith("error"))
    assert 0 < float(error.split()[1]) <= 1e-10


def run_example(name, picture):
    code = f"import runpy; sys.argv = ['', {str(picture)!r}]\n"
    lines = run(code + f"runpy.run_path('examples/{name}.py')", MPLBACKEND="agg")
    assert picture.read_bytes().startswith(b"\x89PNG")
    return lines[-1].replace(",", "").split()


def test_the_tunnelling_example_agrees_with_theory(tmp_path):
    words = run_example("tunnelling", tmp_path / "picture.png")
    assert 0.1 < float(words[1]) == pytest.approx(float(words[3]), abs=1e-4)


def test_the_phase_error_example_beats_pade(tmp_path):
    words = run_example("phase_error", tmp_path / "picture.png")
    assert 0 < 1000 * float(words[1]) < float(words[3])


@pytest.mark.exhaustive  # `make docs` runs them too.
@pytest.mark.parametrize(
    ("name", "place", "limit"),
    [
        ("bessel_fit", 3, 1e-10),
        ("gaussian_process", 1, 0.06),
        ("hilbert_transform", 1, 1e-9),
        ("poisson_100d", 1, 1e-8),
        ("fractional_laplacian", 1, 2e-8),
        ("hartree_potential", 1, 1e-11),
        ("log_gamma", 1, 1.2e-16),
        ("distribution", 1, 2e-4),
        ("lognormal", 1, 1),
        ("fractional_diffusion", 1, 1e-5),
        ("water_dimer", 5, 1e-3),
        ("rock_salt", 1, 1e-9),
        ("star_cluster", 1, 3e-3),
    ],
)
def test_the_other_examples_are_accurate(name, place, limit, tmp_path):
    assert 0 < float(run_example(name, tmp_path / "picture.png")[place]) <= limit


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(source, install):
    """It borrows the dependencies of this environment, so it needs no network."""

    def call(*command, folder=install, **environment):
        done = subprocess.run(
            command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, install)
    pip, offline = (
        (sys.executable, "-m", "pip"),
        ("--no-deps", "--no-build-isolation", "--no-index"),
    )
    if source == "wheel":
        call(*pip, "wheel", *offline, ".")
        (package,) = install.glob("*.whl")
    else:
        if shutil.which("git") is None:
            pytest.skip("needs git")
        call("git", "init")
        call("git", "add", ".")
        call(
            "git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "Test"
        )
        package = f"git+{install.as_uri()}"
    call(*pip, "install", *offline, "--target", site := install / "site", package)
    there = {"folder": site, "PYTHONPATH": str(site)}
    assert call(sys.executable, "-c", "import os" + SMALL_JOB, **there).startswith(ANSWER)
    command = site / "bin" / "approximants", "inverse", "1", "1000", "--tol", "1e-8"
    assert "15 terms on [1, 1000]" in call(*command, **there)
    assert any((site / "approximants" / "minimax/remez/__pycache__").glob("*.nbc"))


def test_a_warm_cache_needs_no_compiler():
    code = (
        "import sys, numpy as np, fastops as f; x = np.arange(5000.0)\n"
        "u = f.KernelSum(f.kernels.cauchy(), x) @ (x == 0)\n"
        "print(abs(u[1:] * x[1:] - 1).max() < 1e-10, 'numba.np.arraymath' in sys.modules)"
    )
    outputs = [subprocess.check_output([sys.executable, "-c", code], text=True) for _ in "12"]
    assert outputs[1].split() == ["True", "False"]
