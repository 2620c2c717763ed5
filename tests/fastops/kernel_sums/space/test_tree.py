"""The tree stays linear in size and in work, and its boxes hold their points."""

import numpy as np
import pytest
from space_reference import CLOUDS, cloud

from fastops import KernelSum, kernels
from fastops.kernel_sums.space.splitting import levels

SIZE = 60_000


def tree_of(*points, tol=1e-2):
    return KernelSum(kernels.power(1), *points, tol=tol)._plan.parts[0][0].tree


def near_pairs(tree):
    boxes, (sources, targets) = tree.boxes, tree.clouds
    leaves = np.flatnonzero(boxes.is_leaf)
    others = boxes.neighbours[leaves]
    return sum(
        own.counts(leaves) @ (other.counts(others) * (others >= 0)).sum(axis=1)
        for own, other in ((sources, targets), (targets, sources))
    )


@pytest.mark.parametrize("name", CLOUDS)
@pytest.mark.parametrize("d", [2, pytest.param(3, marks=pytest.mark.exhaustive)])
def test_pairs_and_boxes_are_few_for_each_point(name, d):
    tree = tree_of(cloud(name, SIZE, d))
    assert near_pairs(tree) < 8000 * SIZE
    assert (~tree.boxes.is_leaf).sum() < SIZE / 20
    corners, centres = tree.clouds[0].bounds[:, :, :3], tree.boxes.centres
    offsets = np.abs(corners - centres[:, :1] - centres[:, 1:])
    assert (offsets <= np.ldexp(tree.grid.sides, -1 - tree.boxes.levels[:, None, None])).all()


def test_distant_targets_have_no_near_pairs():
    y = cloud("cube", SIZE, 3)
    tree = tree_of(y, y + 100)
    assert near_pairs(tree) == 0 and len(tree.boxes.levels) < 200


def test_targets_in_the_tail_of_a_gaussian_meet_few_sources():
    y = cloud("cube", SIZE, 2)
    K = KernelSum(kernels.gaussian(0.01), y, y + np.array([1.05, 0]))
    assert near_pairs(K._plan.parts[0][0].tree) < SIZE**2 / 100


def test_points_that_move_a_little_share_their_tables():
    y, rng = cloud("cube", 20_000, 3) * 0.93, np.random.default_rng(0)
    tree_of(y)
    misses = levels._level.cache_info().misses
    for _ in range(5):
        tree_of(y + 1e-4 * rng.standard_normal(y.shape))
    assert levels._level.cache_info().misses == misses
