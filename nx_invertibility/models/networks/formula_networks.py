"""One formula for a node and one for an edge, written out for a whole graph."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from numbers import Number
from typing import Any

from nx_invertibility.arrays import Floats
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.errors import did_you_mean
from nx_invertibility.extras import needs_extra
from nx_invertibility.models.expressions.definitions import substitute
from nx_invertibility.models.expressions.formulas import parse_formula
from nx_invertibility.models.expressions.operations import TIME, Expression, exact, symbols_in
from nx_invertibility.models.expressions.system import System
from nx_invertibility.models.model_graph import ModelGraph
from nx_invertibility.models.networks.parameters import GraphValues, Parameter
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.wording import listing

with needs_extra("models"):
    import sympy

# The estimator holds a dense matrix of all states for each step.
MOST_NODES = 1000


def formula_model(
    graph: GraphValues,
    weights: Floats,
    formulas: Mapping[str, str],
    parameters: Mapping[str, Parameter],
) -> OdeModel:
    """A parameter that is one number stays a parameter of the model, under its name."""
    if len(graph.nodes) > MOST_NODES:
        raise ValueError(
            f"Nonlinear dynamics take at most {MOST_NODES:,} nodes, but the graph has "
            f"{len(graph.nodes):,}. Take a subgraph, or linearise: 'diffusion', 'linear' and "
            "'swing' have no such limit."
        )
    given: dict[str, Any] = dict(parameters)
    initial = graph.of_nodes("initial", given.pop("initial", 0))
    node_formula, edge_formula = _parsed(formulas, given)
    system = System()
    states = [system.declare_id(node) for node in graph.nodes]
    edges: dict[Any, int] = graph.named_edges()
    terms = {edge: system.declare_id(edge) for edge in edges}
    system.initial = dict(zip(states, map(exact, initial.tolist()), strict=True))
    shared = {name: system.declare(name) for name in given if isinstance(given[name], Number)}

    def values(name: str, of: Callable[[str, Any], Floats]) -> list[Expression]:
        if name == "x":
            return states
        numbers = (weights if name == "weight" else of(name, given[name])).tolist()
        if name not in shared:
            return list(map(exact, numbers))
        system.initial[shared[name]] = exact(float(given[name]))
        return [shared[name]] * len(numbers)

    def by_row(name: str) -> list[Expression]:
        if name == "weight" or name in given:
            return values(name, graph.of_edges)
        of_nodes = values(name[:-2], graph.of_nodes)
        return [of_nodes[end] for end in (graph.tails if name.endswith("_u") else graph.heads)]

    own = _written_out(node_formula, lambda name: values(name, graph.of_nodes), len(states))
    arcs, sums = list(graph.edges), defaultdict[Any, Expression](lambda: sympy.S.Zero)
    for number, term in zip(
        graph.numbers, _written_out(edge_formula, by_row, len(weights)), strict=True
    ):
        sums[arcs[number]] += term
    has_flows = all(edge[::-1] in sums and _cancel(sums[edge], sums[edge[::-1]]) for edge in edges)
    rates = {node: [term] for node, term in zip(graph.nodes, own, strict=True)}
    for edge, term in sums.items():
        rates[edge[1]].append(terms.get(edge, term))
        if edge in terms:
            system.definitions[terms[edge]] = term
    system.derivatives = {system.symbols[node]: sympy.Add(*rates[node]) for node in graph.nodes}
    system.reactions, system.graph = list(edges), ModelGraph(graph.network, edges, has_flows)
    return OdeModel._from_system(system)


def _parsed(formulas: Mapping[str, Any], given: Mapping[str, Any]) -> list[Expression]:
    if set(formulas) != {"node", "edge"} or not all(
        isinstance(text, str) for text in formulas.values()
    ):
        raise ValueError(
            "Own dynamics are two formulas as text, as in "
            '{"node": "-decay*x", "edge": "weight*tanh(x_u)"}.'
        )
    if taken := sorted(given.keys() & {"x", "x_u", "x_v", "t", "pi"}):
        raise ValueError(f"{taken[0]!r} has its own meaning in the formulas. Rename the parameter.")
    at_ends = [f"{name}_{end}" for name in ("x", *given) for end in "uv"]
    scopes = {"node": ["x", *given], "edge": [*at_ends, "weight", *given]}
    used: set[str] = set()

    def read(kind: str) -> Expression:
        def meaning(name: str) -> Expression:
            if name in scopes[kind]:
                used.add(name[:-2] if name in at_ends and name not in given else name)
                return sympy.Symbol(name)
            if name in ("t", "pi"):
                return TIME if name == "t" else sympy.pi
            own = "x" if kind == "node" else "x_u, x_v, weight"
            raise ValueError(
                f"{name!r} is none of {own} and the parameters.{did_you_mean(name, scopes[kind])}"
            )

        try:
            return parse_formula(formulas[kind], meaning)
        except ValueError as error:
            raise ValueError(f"The {kind}'s formula: {error}") from None

    parsed = [read("node"), read("edge")]
    if unused := [name for name in given if name not in used]:
        raise TypeError(f"Neither formula uses {listing(unused, 'or', write=repr)}.")
    return parsed


def _written_out(
    formula: Expression, values: Callable[[str], list[Expression]], count: int
) -> list[Expression]:
    columns = {symbol: values(symbol.name) for symbol in symbols_in(formula) - {TIME}}
    return [
        substitute(formula, {symbol: column[row] for symbol, column in columns.items()})
        for row in range(count)
    ]


def _cancel(one: Expression, other: Expression) -> bool:
    checkpoint()
    return bool(one + other == 0 or sympy.expand_mul(one + other) == 0)
