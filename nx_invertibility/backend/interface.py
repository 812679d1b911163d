"""The backend object for NetworkX's dispatcher, and `register`, which adds functions to ``nx``."""

import inspect
from collections.abc import Callable
from functools import wraps
from importlib.metadata import entry_points
from typing import Any

import networkx as nx

import nx_invertibility
from nx_invertibility.adapters.prepare import Graph
from nx_invertibility.backend import connectivity
from nx_invertibility.backend.info import ALGORITHMS, CONNECTIVITY, NAME
from nx_invertibility.network import Network, overridden_accessor

_UNSUPPORTED_OPTIONS = ("flow_func", "auxiliary", "residual")
_ENTRY_POINT_GROUP = "nx_invertibility.algorithms"


class _UnconvertedGraph:
    """A wrapper that NetworkX receives in place of a converted graph.

    NetworkX caches whatever `convert_from_nx` returns, and that cache goes stale when the graph
    behind a view changes. So the backend's function does the conversion itself, and `unwrap`
    removes this wrapper from the cache.
    """

    __networkx_backend__ = NAME

    def __init__(self, G: Graph) -> None:
        self._G = G

    def unwrap(self) -> Graph:
        cache = getattr(self._G, "__networkx_cache__", None) or {}
        cache.get("backends", {}).pop(NAME, None)
        return self._G

    def __reduce__(self) -> tuple[Any, ...]:
        # If another thread copies the graph meanwhile, the copy's cache gets None, meaning no
        # entry.
        return type(None), ()


def _unwrapped(value: Any) -> Any:
    return value.unwrap() if type(value) is _UnconvertedGraph else value


def _served(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def serve(*arguments: Any, **options: Any) -> Any:
        if "G" in options:
            options["G"] = _unwrapped(options["G"])
        return function(*map(_unwrapped, arguments[:1]), *arguments[1:], **options)

    return serve


class Backend:
    """NetworkX's backend protocol, with each supported function as an attribute."""

    def __init__(self) -> None:
        self._parameters: dict[str, list[str]] = {}
        for name in ALGORITHMS:
            setattr(self, name, _served(getattr(nx_invertibility, name).orig_func))
        for name in CONNECTIVITY:
            function = getattr(connectivity, name)
            setattr(self, name, _served(function))
            self._parameters[name] = list(inspect.signature(function).parameters)

    def can_run(self, name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool | str:
        """Return True, or the reason to leave this call to NetworkX."""
        if name in self._parameters:
            given = dict(zip(self._parameters[name], args, strict=False)) | kwargs
            for option in _UNSUPPORTED_OPTIONS:
                if given.get(option) is not None:
                    return f"{option} cannot be honoured, since no flow network is built"
        return True

    def should_run(self, name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool | str:
        """Return True, or the reason to decline a call that came through ``backend_priority``."""
        G = args[0] if args else kwargs.get("G")
        if name in self._parameters and isinstance(G, nx.Graph) and overridden_accessor(G):
            return "the graph's class overrides a view of its edges, which NetworkX may not use"
        return True

    @staticmethod
    def convert_from_nx(G: Graph, *arguments: Any, **options: Any) -> _UnconvertedGraph:
        """Wrap a graph. Nothing is validated here, since NetworkX would cache the error."""
        return _UnconvertedGraph(G)

    @staticmethod
    def convert_to_nx(value: Any, *, name: str | None = None) -> Any:
        """Convert a `Network` to a NetworkX graph, and return any other value unchanged."""
        if isinstance(value, Network):
            G = value.to_networkx()
            return G if value._directed else G.to_undirected()
        return _unwrapped(value)


backend = Backend()


def register() -> None:
    """Make the three main algorithms callable as ``nx.structural_invertibility(...)`` and so on.

    The algorithms are loaded from the entry point group ``nx_invertibility.algorithms``. NetworkX's
    namespace is changed only by this call, and calling it again has no effect.

    Raises
    ------
    RuntimeError
        If the package is not installed, or NetworkX has something else under one of the names.
        Nothing is registered then.

    See Also
    --------
    structural_invertibility, minimum_sensor_set, max_invertible_inputs : The three algorithms.
    """
    algorithms = {point.name: point.load() for point in entry_points(group=_ENTRY_POINT_GROUP)}
    if not algorithms:
        raise RuntimeError(
            f"No entry points in {_ENTRY_POINT_GROUP}. Install nx-invertibility with pip."
        )
    for name, function in algorithms.items():
        if getattr(nx, name, function) is not function:
            raise RuntimeError(f"nx.{name} is taken by something else. Call nxi.{name} instead.")
    for name, function in algorithms.items():
        setattr(nx, name, function)
