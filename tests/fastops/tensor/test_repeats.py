import pytest

from fastops.tensor.repeats import map_distinct


@pytest.mark.parametrize("workers", [1, 3])
def test_axes_with_the_same_objects_share_the_result_of_the_first(workers):
    a, equal = [1], [1]
    results = map_distinct(lambda n: [n], [a, equal, a, a], [None, None, a, None], workers=workers)
    assert results == [[0], [1], [2], [0]] and results[3] is results[0]
