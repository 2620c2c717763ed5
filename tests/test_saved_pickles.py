"""What a release pickled opens whole, and does what it did in that release."""

import pickle
import pickletools
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from pickled import OBJECTS, observe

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
