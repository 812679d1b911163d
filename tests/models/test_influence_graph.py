import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from scipy import signal, sparse

import nx_invertibility as nxi

MATRICES = [[-1, 0], [2, 0]], [[1, 0], [1, 0]], [[3, 4]], [[0, 5]]


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csc_matrix, sparse.coo_array])
def test_a_state_matrix_is_the_transposed_adjacency(form):
    G = nx.gnp_random_graph(12, 0.2, seed=1, directed=True)
    G.add_edge(3, 3)
    assert set(nxi.influence_graph(form(nx.to_numpy_array(G).T)).edges) == set(G.edges)


def test_a_stored_zero_is_no_edge():
    assert not nxi.influence_graph(sparse.coo_array(([1, -1, 0], ([0, 0, 1], [1, 1, 0])))).edges


@pytest.mark.parametrize("library", ["ours", "scipy", "control"])
def test_inputs_and_outputs_are_nodes(library):
    makers = {"ours": nxi.LinearSystem, "scipy": signal.StateSpace}
    system = (makers.get(library) or pytest.importorskip("control").ss)(*MATRICES)
    G = nxi.influence_graph(system)
    assert set(G.edges) == {
        (0, 0),
        (0, 1),
        ("u0", 0),
        ("u0", 1),
        (0, "y0"),
        (1, "y0"),
        ("u1", "y0"),
    }
    assert G.graph == {"inputs": ["u0", "u1"], "sensors": ["y0"]}
    assert [kind for _, kind in G.nodes(data="kind")] == ["state"] * 2 + ["input"] * 2 + ["output"]
    assert nxi.algebraic_invertibility(system).rank == 1


def test_equations():
    outputs = {"a": "a", "sum": "a + b"}
    G = nxi.influence_graph(nxi.OdeModel({"a": "t", "b": "k*a + b - b"}, outputs=outputs))
    assert set(G.edges) == {("a", "b"), ("a", "sum"), ("b", "sum")}
    assert G.graph["sensors"] == ["a", "sum"]


@pytest.mark.parametrize(
    ("position", "matrix", "message"),
    [
        (0, [[1, 2]], "A must be square"),
        (0, [[1, 2], [3]], "A must be a matrix"),
        (0, [[1, 2], [np.nan, 0]], r"A\[1, 0\] is nan"),
        (0, sparse.csr_array([[1, np.inf], [0, 0]]), r"A\[0, 1\] is inf"),
        (0, [[1j, 0], [0, 0]], "complex"),
        (0, [["1", "0"], ["0", "0"]], "real numbers"),
        (1, [[1, 0]], "B needs one row.*Transpose"),
        (2, [[1, 2, 3]], "C needs one column"),
        (3, [[1]], r"D needs the shape \(1, 2\)"),
    ],
)
def test_bad_matrices(position, matrix, message):
    with pytest.raises(ValueError, match=message):
        nxi.LinearSystem(*MATRICES[:position], matrix, *MATRICES[position + 1 :])


def test_a_system_keeps_its_own_copy():
    A = np.eye(2)
    system = nxi.LinearSystem(A, *MATRICES[1:])
    A[0, 0] = 7
    assert system.A[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        system.A[0, 0] = 7


@pytest.mark.parametrize(
    ("thing", "advice"),
    [
        ("model.xml", "read_model"),
        (nx.path_graph(2), "structural_invertibility"),
    ],
)
def test_other_things_get_advice(thing, advice):
    with pytest.raises(TypeError, match=advice):
        nxi.influence_graph(thing)


def test_without_the_extra_matrices_work_and_formulas_say_what_to_install():
    script = (
        "import sys; sys.modules.update(sympy=None, flint=None, libsbml=None)\n"
        "import nx_invertibility as nxi; print(nxi.influence_graph([[1]]).edges); nxi.OdeModel"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "[(0, 0)]\n"
    assert 'nx-invertibility[models], run: pip install "sympy' in done.stderr
