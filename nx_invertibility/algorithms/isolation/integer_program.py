"""The cheapest sensors that meet a list of requirements, by SciPy's `milp` (HiGHS).

With a binary variable x[v] for each node, and a slack z[S] in [0, 1] for each set S of a family::

    minimise    sum of cost[v] x[v]
    such that   sum of x[v] over S, plus z[S]  >=  needed[S]    for each set S
                sum of z[S] over the family    <=  1            for each family
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import bmat, csr_array

from nx_invertibility.algorithms.costs import CostArray
from nx_invertibility.algorithms.isolation.requirements import NO_FAMILY, IntArray, Requirements

_OPTIMAL, _OUT_OF_TIME = 0, 1
# The solver cannot be interrupted. It runs in growing time slices, so that a run which Ctrl-C has
# abandoned in its thread ends soon.
_FIRST_TIME_SLICE_SECONDS = 60.0
# HiGHS ignores differences below 1e-6, so the costs are scaled until the highest is this large.
_LARGEST_COST = 2.0**24


def solve(
    requirements: Requirements, costs: CostArray, deadline: float
) -> tuple[IntArray | None, float, bool]:
    """Return the best nodes found, a lower bound on the cost, and whether the nodes are optimal."""
    nodes = _distinct_columns(requirements, costs)
    column_costs = costs[nodes]
    scale = _cost_unit(column_costs)
    # The slack variables z: one set of each family may go without a sensor.
    rows = np.flatnonzero(requirements.family != NO_FAMILY)
    ones, spare = np.ones(len(rows)), np.arange(len(rows))
    family = np.unique(requirements.family[rows], return_inverse=True)[1]
    families = int(family.max(initial=-1)) + 1
    matrix = bmat(
        [
            [
                requirements.sets[:, nodes].astype(float),
                csr_array((ones, (rows, spare)), (len(requirements), len(rows))),
            ],
            [None, csr_array((-ones, (family, spare)), (families, len(rows)))],
        ],
        "csc",
    )
    # SciPy's older wrappers of HiGHS take 32-bit indices only.
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    lower = np.append(requirements.needed, -np.ones(families))

    def attempt(seconds: float) -> Any:
        return milp(
            np.append(column_costs / scale, np.zeros(len(rows))),
            constraints=LinearConstraint(matrix, lower),
            integrality=np.append(np.ones(len(nodes)), np.zeros(len(rows))),
            bounds=Bounds(0, 1),
            options={"time_limit": seconds, "mip_rel_gap": 0},
        )

    time_slice = _FIRST_TIME_SLICE_SECONDS
    while True:
        left = max(deadline - time.monotonic(), 0)
        is_last = left <= 4 * time_slice
        answer = _interruptible(attempt, left if is_last else time_slice)
        if is_last or answer.status != _OUT_OF_TIME:
            break
        time_slice *= 4
    if answer.status not in (_OPTIMAL, _OUT_OF_TIME):
        raise RuntimeError(f"SciPy's milp failed on a problem with a solution: {answer.message}")
    chosen = None if answer.x is None else nodes[answer.x[: len(nodes)] > 0.5]
    if answer.status == _OPTIMAL:
        return chosen, math.fsum(costs[chosen]), True
    return chosen, max(0.0, answer.get("mip_dual_bound") or 0.0) * scale, False


def _cost_unit(column_costs: CostArray) -> float:
    """Return the divisor for the costs; 1 for small integers, whose bounds HiGHS can round up."""
    highest = float(column_costs.max())
    if highest <= _LARGEST_COST and (column_costs == column_costs.round()).all():
        return 1.0
    return highest / _LARGEST_COST


def _distinct_columns(requirements: Requirements, costs: CostArray) -> IntArray:
    """Among nodes that lie in exactly the same sets, keep only as many as one set can need.

    The cheapest are kept, with ties in node order.
    """
    nodes = np.flatnonzero(requirements.coverage())
    keys = np.random.default_rng(0).integers(2**64, size=len(requirements), dtype=np.uint64)
    fingerprints = requirements.sets.T.astype(np.uint64) @ keys
    nodes = nodes[np.lexsort((costs[nodes], fingerprints[nodes]))]
    most = requirements.needed.max()
    is_kept = np.ones(len(nodes), bool)
    is_kept[most:] = fingerprints[nodes[most:]] != fingerprints[nodes[:-most]]
    return np.sort(nodes[is_kept])


def _interruptible(function: Callable[[float], Any], argument: float) -> Any:
    """Run compiled code in another thread, so that this one can notice Ctrl-C."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(function(argument))
        except BaseException as error:
            outcome.set_exception(error)

    thread = Thread(target=run, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.2)
    return outcome.result()
