import gc

import pytest


@pytest.fixture(autouse=True, scope="module")
def collect_scratch_files():
    """PySCF's must go while the module's filter of their warnings is still in force."""
    yield
    gc.collect()
