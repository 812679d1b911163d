"""Adjacency matrices, and MATPOWER cases, in MATLAB's MAT-files up to version 7."""

from typing import Any

import numpy as np

from nx_invertibility.files.array_files import mat_variables
from nx_invertibility.files.document import Document
from nx_invertibility.files.members import chosen_network
from nx_invertibility.io.formats.infrastructure.matpower import MATRICES, CaseRow, case_network
from nx_invertibility.io.formats.matrices.variables import adjacency_network
from nx_invertibility.io.parsed import Parsed


def read(document: Document) -> Parsed:
    """Read the square matrix in the file, also a struct's; as in MATLAB, nodes count from 1."""
    variables = mat_variables(document)
    cases = [name.removesuffix("branch") for name in variables if name.split(".")[-1] == "branch"]
    cases = [case for case in cases if f"{case}bus" in variables]
    if cases and document.member not in variables:
        case = cases[chosen_network([case.rstrip(".") for case in cases], document)]
        matrices = {name: _rows(variables.get(case + name)) for name in MATRICES}
        return case_network(matrices, document)
    return adjacency_network(variables, 1, document)


def _rows(matrix: Any) -> list[CaseRow]:
    if not isinstance(matrix, np.ndarray) or matrix.ndim != 2 or matrix.dtype.kind not in "iuf":
        return []
    return [(None, row) for row in matrix.astype(np.float64).tolist()] if matrix.size else []
