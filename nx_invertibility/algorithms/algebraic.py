"""`algebraic_invertibility`: the invertibility of a model's equations, rather than its graph."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, Literal, get_args

from nx_invertibility.algorithms.preparation import declared_inputs, declared_sensors
from nx_invertibility.arguments import Seed, random_generator
from nx_invertibility.errors import did_you_mean
from nx_invertibility.models.criteria.result import AlgebraicResult
from nx_invertibility.models.criteria.verdict import algebraic_verdict, in_model_order
from nx_invertibility.models.influence import as_model
from nx_invertibility.models.names import Names
from nx_invertibility.models.recognition import ModelLike
from nx_invertibility.positions import Nodes

__all__ = ["AlgebraicResult", "algebraic_invertibility"]

Method = Literal["auto", "series", "recursive", "rank", "transfer"]


def algebraic_invertibility(
    system: ModelLike,
    inputs: Nodes | None = None,
    sensors: Nodes | None = None,
    *,
    unknown: Nodes | None = None,
    input_degree: int | None = None,
    method: Method = "auto",
    tol: float | None = None,
    seed: Seed = None,
) -> AlgebraicResult:
    """Check invertibility with the model's equations, in which terms may cancel.

    The graph treats the entries of the Jacobian as independent. If they are not, as in reaction
    networks, the true rank can be lower than the graph's. For a linear system::

        dx/dt = A x + B w,    y = C x + D w

    with the input matrix B and the feedthrough D, the rank is the normal rank of the transfer
    matrix ``C (sI - A)^-1 B + D``.

    Parameters
    ----------
    system : OdeModel, LinearSystem, state-space object or state matrix
        Any model that `influence_graph` accepts.
    inputs : name or iterable of names, optional
        States or reactions that receive an unknown term, parameters or boundary species that
        vary in time, or columns of the input matrix B. By default all columns of B; a model without
        B needs the
        argument.
    sensors : name or iterable of names, optional
        States, outputs, targets of assignment rules, reactions (their flux) or formulas such as
        ``"s2 + s3"``. By default all outputs.
    unknown : name or iterable of names, optional
        States whose initial value, and parameters whose value, must be found from the same data.
        All others count as known, also parameters that have no value in the model.
    input_degree : int, optional
        Assume that the inputs are polynomials in time of this degree; 0 makes them constants. By
        default
        they are arbitrary functions.
    method : {"auto", "series", "recursive", "rank", "transfer"}
        "series" is the differential output rank by power series, which is exact for nonlinear
        models. The other methods are for linear systems, and linearise a nonlinear model.
        "recursive" is the null-space criterion of Kahl et al. (up to 2,000 states), "rank" the
        condition of Sain and Massey (a matrix of up to 4 million entries), and "transfer" the
        normal rank of the transfer matrix (up to 50,000 states). "auto" takes "series" for a
        nonlinear model; otherwise "recursive" if the system is small enough, else "transfer".
    tol : float, optional
        The relative error of each entry of the matrices, or of the Jacobian. A rank that errors
        of this size could remove does not count. By default formulas are exact, and so are
        matrices of integers and decimals of up to 12 digits; other matrices get ``1e-12``.
        With 0, every number is exactly the decimal that Python prints for it.
    seed : int or numpy.random.Generator, optional
        Seeds the random prime and evaluation points. By default, every call uses the same ones.

    Returns
    -------
    AlgebraicResult
        True exactly when every input is recoverable. It has the ``rank`` and the sets
        ``recoverable``, ``unrecoverable`` and ``unidentifiable``.

    Raises
    ------
    networkx.NodeNotFound
        If a name is not in the model, or is ambiguous.
    ValueError
        If inputs or sensors are lacking or of the wrong kind, an option is invalid, the system
        is too large for the method, or the equations have no real derivative.

    See Also
    --------
    structural_invertibility, minimum_sensor_set

    Notes
    -----
    The verdict on an `OdeModel` is local, and holds for almost all initial states and inputs, at
    the parameters' values. A particular trajectory may still pass through states where the rank is
    lower, such as at a
    concentration of zero. Piecewise formulas get the highest rank of any branch.

    The series is carried to at most 250 derivatives, and to 50,000 divided by the number of
    states. Beyond those limits, and for functions such as ``gamma``, the rank is that of the
    Jacobian at a
    random point, and the result's ``linearised`` and its text say so.

    References
    ----------
    Di Benedetto, Grizzle and Moog (1989). Rank invariants of nonlinear systems. SIAM Journal on
    Control and Optimization 27, 658.

    Sedoglavic (2002). A probabilistic algorithm to test local algebraic observability in polynomial
    time. Journal of Symbolic Computation 33, 735.

    Kahl, Wendland, Neidhardt, Weber and Kschischo (2019). Structural invertibility and optimal
    sensor node placement for error and input reconstruction in dynamic systems. Physical Review X
    9, 041046.

    Sain and Massey (1969). Invertibility of linear time-invariant dynamical systems. IEEE
    Transactions on Automatic Control 14, 141.

    Examples
    --------
    In A + B → C + D the graph has two disjoint paths, but both products carry the same signal.

    >>> model = nxi.OdeModel({"A": "-k*A*B", "B": "-k*A*B", "C": "k*A*B", "D": "k*A*B"})
    >>> nxi.is_invertible(nxi.influence_graph(model), ["A", "B"], ["C", "D"])
    True
    >>> nxi.algebraic_invertibility(model, ["A", "B"], ["C", "D"])
    <AlgebraicResult: not invertible, rank 1 of 2>

    An arbitrary input can mimic any rate constant, but a constant input cannot.

    >>> decay = nxi.OdeModel({"x": "-k*x"})
    >>> nxi.algebraic_invertibility(decay, "x", "x", unknown="k").unidentifiable
    {'k'}
    >>> bool(nxi.algebraic_invertibility(decay, "x", "x", unknown="k", input_degree=0))
    True
    """
    _check_options(method, tol, input_degree)
    model = as_model(system, "algebraic_invertibility")
    names = Names(model)
    input_ids = in_model_order(names, declared_inputs(names, inputs))
    return algebraic_verdict(
        model,
        names,
        input_ids,
        in_model_order(names, declared_sensors(names, sensors)),
        unknown=_unknown_ids(names, unknown, input_ids),
        input_degree=None if input_degree is None else int(input_degree),
        method=method,
        tol=None if tol is None else float(tol),
        rng=random_generator(0 if seed is None else seed),
    )


def _check_options(method: object, tol: Any, input_degree: Any) -> None:
    methods = get_args(Method)
    if method not in methods:
        raise ValueError(
            f"method is one of {', '.join(map(repr, methods))}, not {method!r}."
            + did_you_mean(method, methods)
        )
    if tol is not None and (
        isinstance(tol, bool) or not (isinstance(tol, Real) and 0 <= float(tol) < 1)
    ):
        raise ValueError(f"tol is a relative error, at least 0 and below 1, not {tol!r}.")
    is_count = isinstance(input_degree, Integral) and not isinstance(input_degree, bool)
    if input_degree is not None and not (is_count and input_degree >= 0):
        raise ValueError(
            "input_degree is a whole number, 0 or more, or None for arbitrary inputs, "
            f"not {input_degree!r}."
        )


def _unknown_ids(names: Names, unknown: Nodes | None, inputs: list[Any]) -> list[Any]:
    if unknown is None:
        return []
    is_one = isinstance(unknown, str | bytes) or not isinstance(unknown, Iterable)
    if is_one or (isinstance(unknown, tuple) and unknown in names.states):
        unknown = [unknown]
    assert isinstance(unknown, Iterable)
    ids = in_model_order(names, dict.fromkeys(map(names.state_or_parameter_id, unknown)))
    if both := [id for id in ids if id in inputs and id in names.parameters]:
        raise ValueError(
            f"The parameter {both[0]!r} is an input, so it varies in time, and cannot also be an "
            "unknown constant. Drop it from one of the two."
        )
    return ids
