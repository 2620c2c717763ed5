"""What a release pickled opens whole, and does what it did in that release."""

import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from pickled import OBJECTS, observe, public_names

from approximants import AccuracyError

SAVED = Path(__file__).parent / "data" / "saved" / "pickles_998e567"


@pytest.mark.parametrize("name", OBJECTS)
def test_pickles_of_the_first_release_open(name):
    with (SAVED / f"{name}.pickle").open("rb") as file:
        seen, expected = observe(pickle.load(file)), pickle.load(file)
    assert expected
    for key, value in expected.items():
        if key in ("entries", "steps", "values"):  # These are computed anew.
            tol = 1e-6 if expected.get("dtype") == "float32" else 1e-9
            assert_allclose(seen[key], value, 0, tol * np.abs(value).max())
        else:
            assert_equal(seen[key], value, key)


@pytest.mark.parametrize("name", OBJECTS)
def test_new_pickles_name_only_public_paths(name):
    data = pickle.dumps(pickle.loads((SAVED / f"{name}.pickle").read_bytes()), protocol=2)
    named = [text.split() for code, text, _ in pickletools.genops(data) if code.name == "GLOBAL"]
    ours = [pair for pair in named if pair[0].startswith(("approximants", "fastops"))]
    assert ours
    for module, attribute in ours:
        assert module in ("approximants", "fastops", "fastops.kernels", "fastops.chemistry")
        assert attribute in sys.modules[module].__all__


def test_functions_open_in_a_process_that_has_imported_nothing():
    code = f"""
import pickle, sys
found = pickle.load(open({str(SAVED / "public_names.pickle")!r}, "rb"))
print(sum(thing is getattr(sys.modules[module], name) for (module, name), thing in found.items()))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == f"{len(pickle.loads((SAVED / 'public_names.pickle').read_bytes()))}\n"


def test_new_pickles_of_functions_name_their_public_paths():
    for (module, name), thing in public_names().items():
        assert pickle.dumps(thing, protocol=0).startswith(f"c{module}\n{name}\n".encode())


def test_errors_of_the_first_release_open():
    floor, skew, size, memory = pickle.loads((SAVED / "refusals.pickle").read_bytes())
    assert isinstance(floor, AccuracyError) and "tol=1e-18" in str(floor)
    assert isinstance(skew, ValueError) and "Hermitian" in str(skew)
    assert isinstance(size, MemoryError) and "max_memory" in str(memory)
