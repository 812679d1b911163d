"""The one-call way for small questions gives just what the general way gives."""

import random

import numpy as np
import pytest

import nx_invertibility as nxi
from nx_invertibility.algorithms.result import recorded_result
from nx_invertibility.kernels import is_compiled

pytestmark = pytest.mark.skipif(not is_compiled(), reason="only compiled kernels take this way")


def network_with(labels):
    tails, heads = np.random.default_rng(0).integers(len(labels), size=(2, 2 * len(labels)))
    nodes = np.array(labels)
    return nxi.Network.from_edges(nodes[tails], nodes[heads], nodes=nodes)


@pytest.mark.parametrize("label", [int, lambda n: (n * 7919) % 2003 - 500, str])
@pytest.mark.parametrize("count", [0, 1, 5, 41, 1024])
def test_both_ways_agree(label, count):
    network, rng = network_with(list(map(label, range(1500)))), random.Random(count)
    for kind in (list, set) if label is str else (list, set, lambda n: np.array(n, np.int16)):
        inputs, sensors = (rng.sample(list(network), count) for _ in range(2))
        result = recorded_result(network, network._query.link(kind(inputs), kind(sensors)))
        expected = nxi.structural_invertibility(network, iter(inputs), iter(sensors))
        assert result.to_dict() == expected.to_dict()
        assert network._query.links_all(kind(inputs), kind(sensors)) is expected.invertible


@pytest.mark.parametrize("labels", [range(1100), range(0, 3300, 3), [*map(str, range(1100))]])
def test_unusual_questions_are_declined_and_leave_nothing_behind(labels):
    network = network_with(labels)
    first = labels[0]
    for nodes in (
        [first] * 2,
        [-1],
        [3301],
        [2**70],
        [True],
        [[]],
        list(labels),
        np.eye(2, dtype=int),
    ):
        assert network._query.link(nodes, first) is None
        assert network._query.links_all(first, nodes) is None
    assert nxi.structural_invertibility(network, first, first).paths == {first: [first]}
