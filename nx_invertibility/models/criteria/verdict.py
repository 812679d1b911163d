"""Building an `AlgebraicResult`: the rank, which inputs are lost, and why."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_invertibility.models.criteria.linear.state_space import MatrixRank
from nx_invertibility.models.criteria.matroids import coloops
from nx_invertibility.models.criteria.oracle import rank_criterion
from nx_invertibility.models.criteria.result import (
    AlgebraicResult,
    DeterminedNodes,
    RankFinding,
    SeriesLimitError,
)
from nx_invertibility.models.names import Model, Names
from nx_invertibility.node_set import NodeSet
from nx_invertibility.wording import listing

if TYPE_CHECKING:
    from nx_invertibility.models.criteria.nonlinear.equation_rank import EquationRank

_MIMICKED = "The unknown values can mimic an input that the sensors would otherwise reveal."
_UNCONFIRMED = (
    "The model is too large to look for rounding errors and identities between functions, "
    "which could make less identifiable than is stated here."
)


def in_model_order(names: Names, ids: Iterable[Any]) -> list[Any]:
    """Sort ids into the model's order. Sensors that are formulas come last, in the order given."""
    groups = (
        names.states,
        names.inputs,
        names.parameters,
        names.reactions,
        names.outputs,
        names.rules,
    )
    index_of = {id: at for at, id in enumerate(dict.fromkeys(id for ids in groups for id in ids))}
    return sorted(ids, key=lambda id: index_of.get(id, len(index_of)))


def algebraic_verdict(
    model: Model,
    names: Names,
    inputs: Sequence[Any],
    sensors: Sequence[Any],
    *,
    unknown: Sequence[Any] = (),
    input_degree: int | None = None,
    method: str = "auto",
    tol: float | None = None,
    rng: np.random.Generator,
) -> AlgebraicResult:
    """Compute the result of `algebraic_invertibility`, for ids that are in the model's order."""
    criterion = rank_criterion(
        model, inputs, sensors, method=method, tol=tol, rng=rng, unknown=unknown
    )
    graph = criterion.graph
    input_nodes, sensor_nodes = graph.inputs(), graph.sensors()
    finding = criterion.finding(input_nodes, sensor_nodes)

    def rank(nodes: Sequence[int]) -> int:
        if len(nodes) == len(input_nodes):
            return finding.rank
        return criterion.finding(tuple(nodes), sensor_nodes).rank

    def find_recoverable() -> NodeSet:
        return NodeSet(graph.ids[node] for node in coloops(rank, input_nodes))

    is_deferred = isinstance(criterion, MatrixRank) and 0 < finding.rank < len(inputs)
    recoverable: NodeSet | Callable[[], NodeSet] = (
        find_recoverable if is_deferred else find_recoverable()
    )
    caveats, unidentifiable, used = [], [], finding.method
    if finding.linearised_because:
        caveats.append(
            f"This rank comes from a linearisation, because {finding.linearised_because}."
        )
    reason = ""
    if unknown or input_degree is not None:
        unknown_nodes = criterion.unknown_nodes(unknown)
        if method not in ("auto", "series") and finding.linearised_because:
            raise ValueError(
                'unknown and input_degree need method="series" for a nonlinear model, '
                f"not {method!r}."
            )
        found = _determined(criterion, unknown_nodes, input_degree)
        determined = NodeSet(graph.ids[node] for node in input_nodes if node in found.nodes)
        if input_degree is None:
            if_all_known = recoverable() if callable(recoverable) else recoverable
            determined = NodeSet(id for id in determined if id in if_all_known)
            reason = _MIMICKED if determined != if_all_known else ""
        recoverable = determined
        pairs = zip(unknown, unknown_nodes, strict=True)
        unidentifiable = [id for id, node in pairs if node not in found.nodes]
        caveats += [] if found.is_confirmed else [_UNCONFIRMED]
        used = "series" if method == "auto" else used
    if input_degree is None and finding.rank < len(inputs):
        reason = f"{_explain_rank_deficit(criterion, finding, names)} {reason}".rstrip()
    return AlgebraicResult(
        rank=finding.rank,
        inputs=NodeSet(inputs),
        sensors=NodeSet(sensors),
        method=used,
        tol=finding.tol,
        unknown=NodeSet(unknown),
        unidentifiable=NodeSet(unidentifiable),
        input_degree=input_degree,
        linearised=bool(finding.linearised_because),
        _reason=reason,
        _recoverable=recoverable,
        _caveat=" ".join(caveats),
        _labels={
            id: names.label(id) for id in (*inputs, *sensors, *unknown) if names.display_name(id)
        },
    )


def _determined(
    criterion: "MatrixRank | EquationRank", unknown: Sequence[int], degree: int | None
) -> DeterminedNodes:
    try:
        return criterion.determined(tuple(sorted(unknown)), degree)
    except SeriesLimitError as error:
        raise ValueError(
            f"unknown and input_degree need power series, but {error}. "
            "Leave them out, or ask about a smaller or simpler model."
        ) from None


def _explain_rank_deficit(
    criterion: "MatrixRank | EquationRank", finding: RankFinding, names: Names
) -> str:
    """Say what keeps the rank below the number of inputs."""
    graph = criterion.graph
    bound = graph.graph_rank(graph.inputs(), graph.sensors())
    if finding.rank == bound:
        return "The graph allows no more."
    cause = "terms of the equations cancel or repeat each other."
    if finding.is_lowered_by_tol:
        cause = f"terms cancel to within the relative error tol={finding.tol:g}."
    elif not isinstance(criterion, MatrixRank):
        zeros, other_rank = criterion.blamed_parameters(finding.rank)
        if zeros:
            cause = (
                f"parameters are 0 ({listing(zeros, most=20, write=names.label)}). "
                f"With other values the rank is {other_rank:,}."
            )
        elif other_rank > finding.rank:
            cause = f"terms cancel at these parameter values. At others it is {other_rank:,}."
    return f"The graph allows rank {bound:,}, but {cause}"
