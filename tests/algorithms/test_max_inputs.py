import json

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nx_invertibility as nxi
from oracles import ENGINES, is_linked, others, questions, subsets


@settings(max_examples=150)
@given(questions(most_inputs=8), st.booleans(), st.booleans())
def test_both_methods_agree_with_their_definitions(question, has_candidates, has_sensors):
    G, candidates, sensors = question
    arguments = candidates if has_candidates else None, sensors if has_sensors else None
    if not has_candidates:
        candidates = others(G, sensors) if has_sensors else list(G)

    def allowed(inputs):
        return set(sensors if has_sensors else others(G, inputs))

    ranking = sorted((n for n in G if n in candidates), key=lambda n: -len(set(G[n]) - {n}))
    prefixes = [ranking[:count] for count in range(len(ranking) + 1)]
    longest = [inputs for inputs in prefixes if is_linked(G, inputs, allowed(inputs))][-1]
    most = max(
        len(inputs) for inputs in subsets(candidates) if is_linked(G, inputs, allowed(inputs))
    )
    for engine in ENGINES:
        hubs = nxi.max_invertible_inputs(G, *arguments, engine=engine)
        exact = nxi.max_invertible_inputs(G, *arguments, method="exact", engine=engine)
        assert hubs.inputs == set(longest)
        assert exact.count == most
        for found in (hubs, exact):
            assert found.count == len(found.inputs) == len(found.sensors)
            assert found.inputs <= set(candidates)
            assert found.sensors <= allowed(found.inputs)
            assert is_linked(G, found.inputs, found.sensors)


@pytest.mark.parametrize("seed", range(40))
def test_the_exact_method_is_a_maximum_matching(seed):
    G = nx.gnm_random_graph(61 + seed, 70 + 3 * seed, seed, directed=True)
    for start in range(0, 55, 5):
        nx.add_cycle(G, range(start, start + 3 + 2 * (start % 2)))
    found = nxi.max_invertible_inputs(G, method="exact")
    assert found.count == len(nx.max_weight_matching(G.to_undirected(), maxcardinality=True))
    assert not found.inputs & found.sensors
    assert nxi.is_invertible(G, found.inputs, found.sensors, engine="scipy")


def test_an_unknown_method_lists_the_known():
    with pytest.raises(ValueError, match="'hubs' or 'exact'"):
        nxi.max_invertible_inputs(nx.path_graph(2), method="best")


def test_the_reference_table_is_reproduced(data):
    rows = json.loads((data / "networks/table1.json").read_text())
    assert len(rows) > 10
    for row in rows:
        network = nxi.Network.read(data / "networks" / row["path"])
        node = {str(label): label for label in network}
        for query in row["queries"]:
            ends = ([node[str(name)] for name in query[role]] for role in ("inputs", "sensors"))
            assert nxi.structural_invertibility(network, *ends).rank == query["rank"], row["name"]
        for method in ("hubs", "exact"):
            found = nxi.max_invertible_inputs(network, method=method)
            assert found.count == row[f"max_inputs_{method}"], row["name"]
