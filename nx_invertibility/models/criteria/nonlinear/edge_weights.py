"""A fast numerical test that edges of a model's influence graph have non-zero derivatives.

An edge stays in the graph when its parameter is 0. If the edges of a linking pass this test, the
slower algebraic check for such parameters is not needed.
"""

from collections.abc import Sequence

import numpy as np

from nx_invertibility.models.criteria.nonlinear.sampled_formulas import SelectedEquations
from nx_invertibility.models.expressions.numeric import NumericFunction
from nx_invertibility.models.ode import OdeModel

# The relative steps of two difference quotients. If a slope is only rounding error, the two differ.
_STEPS = np.array([1e-5, 3.7e-5])
# The second quotient also perturbs every value, which exposes terms that nearly cancel.
_SHIFT = 1e-8
_AGREEMENT = 1e-3


def are_surely_nonzero(
    model: OdeModel, inputs: Sequence[str], sensors: Sequence[str], edges: Sequence[tuple[str, str]]
) -> bool:
    """Say whether the derivative of each edge (cause, effect) is clearly non-zero at one point.

    False means only that this test cannot tell.
    """
    system = model._system
    # Leave two cases to the full check. A reaction that is both input and sensor has other edges in
    # the graph than in the formulas. An input at a compartment would give its warning twice.
    unusual = set(sensors).intersection(system.reactions)
    unusual |= {size.name for size in system.compartments.values()}.difference(model.states)
    if not unusual.isdisjoint(inputs):
        return False
    equations = SelectedEquations(model, inputs, sensors)
    graph, rng = equations.graph, np.random.default_rng(0)
    coordinates = equations.coordinates(0, rng)
    values = np.array([equations.parameters.get(s.name, value) for s, value in coordinates.items()])
    values = values[:, None] * (1 + rng.uniform(-_SHIFT, _SHIFT, (len(values), 1)) * [0, 1])
    row_of = {equations.nodes.get(symbol): row for row, symbol in enumerate(coordinates)}
    for cause, effect in edges:
        tail = graph.state(cause) if cause in model.rhs else graph.inputs([cause])[0]
        head = graph.state(effect) if effect in model.rhs else graph.sensors([effect])[0]
        if tail not in row_of or head not in equations.formulas:
            return False
        try:
            function = NumericFunction(list(coordinates), [equations.formulas[head]])
        except ValueError:  # a function that it does not know
            return False
        moved = values.copy()
        moved[row_of[tail]] *= 1 + _STEPS
        with np.errstate(all="ignore"):
            first, second = (function(*moved)[0] - function(*values)[0]) / _STEPS
            if not abs(first - second) < _AGREEMENT * abs(first):
                return False
    return True
