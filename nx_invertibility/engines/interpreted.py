"""What "auto" means without a compiler: the kernel for a short search, SciPy for a long one.

The kernel touches only part of the graph, so even interpreted it wins most small queries.
"""

from importlib import import_module
from typing import Any

from nx_invertibility.engines.disjoint_paths import Linking
from nx_invertibility.engines.native import give_back, take_linker, traced
from nx_invertibility.kernels.linker import Linker
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network

# The trial may take about a third of the time of SciPy's flow, counted in the kernel's steps.
_ARCS_PER_STEP = 16
_LEAST_STEPS = 300
_STEPS_PER_END = 8


def _try_kernel(network: Network, inputs: Indices, sensors: Indices, needed: int) -> Linker | None:
    budget = _LEAST_STEPS + (len(network) + network.number_of_edges()) // _ARCS_PER_STEP
    budget -= _STEPS_PER_END * (len(inputs) + len(sensors))
    if budget <= 0:
        return None
    linker = take_linker(network)
    linker.add_terminals(inputs.data, sensors.data)
    if linker.search(needed, min(len(inputs), len(sensors)), budget):
        return linker
    give_back(network, linker)
    return None


def _flow_engine() -> Any:
    return import_module("nx_invertibility.engines.scipy")


def link(network: Network, inputs: Indices, sensors: Indices) -> Linking:
    """Find a maximum linking."""
    linker = _try_kernel(network, inputs, sensors, 0)
    if linker is None:
        linking: Linking = _flow_engine().link(network, inputs, sensors)
        return linking
    linking = traced(linker, inputs)
    give_back(network, linker)
    return linking


def links_all(network: Network, inputs: Indices, sensors: Indices) -> bool:
    """Say whether every input can be linked."""
    linker = _try_kernel(network, inputs, sensors, len(inputs))
    if linker is None:
        return bool(_flow_engine().links_all(network, inputs, sensors))
    rank = linker.rank
    give_back(network, linker)
    return rank == len(inputs)
