"""The interface of an engine, and the choice of an engine by its name."""

from functools import cache
from typing import Literal, Protocol, get_args

from nx_invertibility.engines import native
from nx_invertibility.engines.linking import Linking
from nx_invertibility.engines.max_flow import IgraphEngine, ScipyEngine
from nx_invertibility.kernels import is_compiled
from nx_invertibility.kernels.linker import Linker
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network

EngineName = Literal["auto", "native", "igraph", "scipy"]

# The engine names under which a query may take the compiled fast path, `kernels.query`.
COMPILED_ENGINES = ("auto", "native") if is_compiled() else ()

# The search budget of `InterpretedEngine`, in steps: about a third of the time of SciPy's flow.
_ARCS_PER_STEP = 16
_MIN_STEPS = 300
_STEPS_PER_TERMINAL = 8


class Engine(Protocol):
    """Finds linkings. Inputs and sensors are given as sorted, distinct positions."""

    def link(self, network: Network, inputs: Indices, sensors: Indices) -> Linking:
        """Find a maximum linking, with its paths in the order of the inputs."""

    def links_all(self, network: Network, inputs: Indices, sensors: Indices) -> bool:
        """Return whether every input can be linked."""


class InterpretedEngine:
    """The "auto" engine without a compiler: the kernel for a short search, SciPy for a long one.

    The kernel visits only part of the graph, so even interpreted it is faster on small queries.
    """

    def link(self, network: Network, inputs: Indices, sensors: Indices) -> Linking:
        """Find a maximum linking."""
        linker = self._try_kernel(network, inputs, sensors, 0)
        if linker is None:
            return ScipyEngine().link(network, inputs, sensors)
        linking = native.copy_linking(linker, inputs)
        native.return_linker(network, linker)
        return linking

    def links_all(self, network: Network, inputs: Indices, sensors: Indices) -> bool:
        """Return whether every input can be linked."""
        linker = self._try_kernel(network, inputs, sensors, len(inputs))
        if linker is None:
            return ScipyEngine().links_all(network, inputs, sensors)
        rank = linker.rank
        native.return_linker(network, linker)
        return rank == len(inputs)

    def _try_kernel(
        self, network: Network, inputs: Indices, sensors: Indices, needed: int
    ) -> Linker | None:
        """Return the linker if its search finished within the budget, else None."""
        budget = _MIN_STEPS + (len(network) + network.number_of_edges()) // _ARCS_PER_STEP
        budget -= _STEPS_PER_TERMINAL * (len(inputs) + len(sensors))
        if budget <= 0:
            return None
        linker = native.borrow_linker(network)
        linker.add_terminals(inputs.data, sensors.data)
        if linker.search(needed, min(len(inputs), len(sensors)), budget):
            return linker
        native.return_linker(network, linker)
        return None


@cache
def get_engine(name: str = "auto") -> Engine:
    """Return the engine of this name."""
    if name not in get_args(EngineName):
        known = ", ".join(map(repr, get_args(EngineName)))
        raise ValueError(f"There is no engine {name!r}. Choose one of {known}.")
    if name == "igraph":
        return IgraphEngine()
    if name == "scipy":
        return ScipyEngine()
    return native if name == "native" or is_compiled() else InterpretedEngine()


def is_flow_engine(name: str) -> bool:
    """Validate an engine's name, and return whether it is another library's maximum flow."""
    get_engine(name)
    return name not in ("auto", "native")
