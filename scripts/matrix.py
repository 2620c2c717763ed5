"""Run the tests in each supported setting: ``make matrix``, or ``make matrix ONLY=avx2``.

It needs python3.11 and python3.13 on the path, or through pyenv. The environments are kept in
build/matrix.
"""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
USED = PROJECT["dependencies"] + EXTRAS["plot"] + EXTRAS["pyscf"] + EXTRAS["dask"]
TOOLS = [
    name
    for name in EXTRAS["dev"]
    if name not in USED and not name.startswith(("ruff", "mypy", "import"))
]
NEWEST = [*USED, "scipy==1.17.*"]
# The oldest Matplotlib warns with a later pyparsing.
OLDEST = [*(name.partition(",<")[0].replace(">=", "==") for name in USED), "pyparsing<3.3"]
AVX2 = "+sse,+sse2,+sse3,+ssse3,+sse4.1,+sse4.2,+popcnt,+avx,+avx2,+fma,+bmi,+bmi2,+64bit"


class Setting(NamedTuple):
    python: str
    packages: list[str]
    variables: dict[str, str]


SETTINGS = {
    "3.11": Setting("3.11", NEWEST, {}),
    "3.13": Setting("3.13", USED, {}),
    "oldest": Setting("3.11", OLDEST, {}),
    "no-fftw": Setting("3.11", [name for name in NEWEST if "pyfftw" not in name], {}),
    "avx2": Setting("3.11", NEWEST, {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": AVX2}),
    "generic": Setting("3.11", NEWEST, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}),
}


def interpreter(version: str) -> str:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    found = [*pyenv.glob(f"versions/{version}.*/bin/python"), shutil.which(f"python{version}")]
    return str(found[0] or sys.exit(f"python{version} is not installed"))


def passes(name: str) -> bool:
    setting = SETTINGS[name]
    twin = next(key for key, other in SETTINGS.items() if other[:2] == setting[:2])
    folder = ROOT / "build" / "matrix" / twin
    python = folder / "bin" / "python"
    if not python.exists():
        subprocess.run([interpreter(setting.python), "-m", "venv", folder], check=True)
    install = [python, "-m", "pip", "install", "--quiet", "--upgrade"]
    subprocess.run([*install, *setting.packages, *TOOLS], check=True)
    subprocess.run([*install, "--no-deps", "--editable", ROOT], check=True)
    command = ["make", "--no-print-directory", "pytest", f"BIN={folder / 'bin'}"]
    return not subprocess.run(command, cwd=ROOT, env=os.environ | setting.variables).returncode


if unknown := set(sys.argv[1:]) - set(SETTINGS):
    sys.exit(f"unknown setting {unknown.pop()}; choose from {', '.join(SETTINGS)}")
results = {name: passes(name) for name in sys.argv[1:] or SETTINGS}
for name, is_passed in results.items():
    print(f"{name}: {'passed' if is_passed else 'FAILED'}")
sys.exit(not all(results.values()))
