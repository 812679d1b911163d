"""Linear systems from the files that SciPy and NumPy write."""

import numpy as np
import pytest
from scipy import io, signal, sparse

import nx_invertibility as nxi

A, B, C = np.array([[0.5, 0], [1, 0.2]]), np.array([[1.0], [0]]), np.array([[0, 2.0], [1, 1]])
MATRICES = {"A": A, "B": B, "C": C}


@pytest.fixture(params=["mat", "npz"])
def saved(request, tmp_path):
    def save(**variables):
        path = tmp_path / f"plant.{request.param}"
        io.savemat(path, variables) if request.param == "mat" else np.savez(path, **variables)
        return path

    return save


@pytest.mark.parametrize(
    "more", [{"dt": 0.5}, {"Ts": 0.5, "D": 0}, {"ts": 0.5, "D": np.zeros((2, 1)), "K": A, "E": []}]
)
def test_a_system_in_discrete_time(saved, more):
    found = nxi.simulate(
        nxi.read_model(saved(**MATRICES, **more)), np.arange(9) / 2, known={"u0": 1}
    )
    expected = signal.dlsim((A, B, C, np.zeros((2, 1)), 0.5), np.ones(9))[1]
    assert np.column_stack([found["y0"], found["y1"]]) == pytest.approx(expected)


@pytest.mark.parametrize(("more", "dt"), [({}, None), ({"Ts": 0}, None), ({"Ts": -1}, True)])
def test_other_sampling_times(saved, more, dt):
    assert nxi.read_model(saved(a=A, b=B, c=C, **more)).dt is dt


def test_a_structure(saved):
    structure = nxi.read_model(saved(M=2 * np.eye(2), C=A, K=C, B=B))
    assert structure.A[2:] == pytest.approx(np.hstack([-C, -A]) / 2)
    assert structure.B[2:] == pytest.approx(B / 2)


def test_a_structure_without_damping(saved):
    structure = nxi.read_model(saved(M=2 * np.eye(2), C=0, K=C, B=A))
    assert structure.A[2:] == pytest.approx(np.hstack([-C, 0 * C]) / 2)
    assert structure.B[2:] == pytest.approx(A / 2)


@pytest.mark.parametrize("name", ["fs", "T", "Tsample"])
def test_what_may_be_a_sampling_time_is_told(saved, name):
    with pytest.warns(nxi.InvertibilityWarning, match=f"{name.upper()} is left out"):
        assert nxi.read_model(saved(**MATRICES, **{name: 0.1})).dt is None


def test_structs_and_sparse_matrices(tmp_path):
    path = tmp_path / "plants.mat"
    io.savemat(
        path, {"old": MATRICES | {"Ts": 2}, "new": MATRICES | {"A": sparse.csc_array(A.T)}, "dt": 3}
    )
    with pytest.raises(nxi.FormatError, match=r"'new' and 'old'\. Choose one with member="):
        nxi.read_model(path)
    assert [nxi.read_model(path, member=name).dt for name in ("old", "new")] == [2, 3]
    assert nxi.read_model(path, member="new").A.toarray() == pytest.approx(A.T)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"A": A}, "holds A. From one of MATLAB's"),
        (MATRICES | {"B": B.T}, "Transpose it"),
        (MATRICES | {"A": "text"}, "real numbers"),
        (MATRICES | {"E": A}, "descriptor"),
        (MATRICES | {"InputDelay": 3}, "absorbDelay"),
        (MATRICES | {"dt": 1, "Ts": 2}, "one number"),
        (MATRICES | {"Ad": A, "Ts": 2}, "Ad beside A"),
        (MATRICES | {"dt": "fast"}, "dt must hold real numbers"),
        ({"M": A, "D": A, "K": A}, "Save the damping as C"),
        ({"M": A, "B": A, "K": A}, "no damping C, but B"),
        ({"M": A, "Cd": A, "K": A}, "no damping C, but CD"),
    ],
)
def test_what_is_no_system(saved, variables, message):
    with pytest.raises(nxi.FormatError, match=message):
        nxi.read_model(saved(**variables))


def test_a_pickled_matrix_is_never_loaded(tmp_path):
    np.savez(tmp_path / "plant.npz", **MATRICES | {"A": sparse.csr_array(A)})
    with pytest.raises(nxi.FormatError, match="A is a pickled object"):
        nxi.read_model(tmp_path / "plant.npz")
