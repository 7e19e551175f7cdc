import numpy as np
import pytest
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from lmp_savib.core.components import components, label


@pytest.mark.parametrize("seed", range(5))
def test_components_are_scipys(seed):
    rng = np.random.default_rng(seed)
    edges = rng.integers(0, 400, (100 + 80 * seed, 2))
    expected = connected_components(coo_matrix((np.ones(len(edges)), edges.T), (400, 400)), directed=False)[1]
    assert np.array_equal(components(rng.random((400, 3)), edges).labels, expected)
    assert np.array_equal(np.unique(label(400, edges), return_inverse=True)[1], expected)


def test_a_chain_is_unwrapped_and_spans_the_box_once_it_closes():
    rng = np.random.default_rng(0)
    path = 0.3 + np.outer(np.arange(20) / 20, [1, -2, 0])
    order = rng.permutation(20)
    place = np.argsort(order)
    edges = np.column_stack([place, np.roll(place, -1)])
    chain = components(path[order] % 1, rng.permutation(edges[:-1]))
    assert np.ptp(chain.fractions - path[order], axis=0) == pytest.approx(0, abs=1e-12)
    assert (chain.spans.tolist(), components(path[order] % 1, edges).spans.tolist()) == ([False], [True])
