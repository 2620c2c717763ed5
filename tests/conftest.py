import pytest
from hypothesis import settings

import approximants
import fastops

pytest.register_assert_rewrite("reference")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# Doctests are found by a package's own names, which it would otherwise import lazily.
for package in approximants, fastops:
    vars(package).update({name: getattr(package, name) for name in package.__all__})
