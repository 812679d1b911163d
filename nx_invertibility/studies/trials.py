"""The sampling of a study: its sizes, its scheme, and the counting of invertible samples.

A *size* is a number of inputs, M. A *sample* is one choice of M inputs and M sensors. Samples are
numbered, and are counted in chunks, so that workers can share them.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from nx_invertibility.adapters.prepare import Graph, prepare
from nx_invertibility.arguments import positive_integer
from nx_invertibility.errors import check_option
from nx_invertibility.kernels.bipartite import BipartiteMatcher
from nx_invertibility.kernels.linker import Linker
from nx_invertibility.kernels.sampling import Sampler, random_word
from nx_invertibility.network import Network, highest_first, out_degrees, total_degrees
from nx_invertibility.wording import counted

Inputs = Literal["uniform", "hubs"]
Sensors = Literal["uniform", "hubs", "placed"]
Degree = Literal["total", "out"]

# A chunk takes milliseconds on a typical network. joblib batches chunks that are too short.
_INPUTS_PER_CHUNK = 20_000
_GRAPHS_PER_CHUNK = 5
# Long runs get larger chunks, since each costs the dispatching process some time.
_CHUNKS_PER_SIZE = 16
_MAX_CHUNK_GROWTH = 32


@dataclass(frozen=True)
class Scheme:
    """How inputs and sensors are chosen."""

    inputs: Inputs = "uniform"
    sensors: Sensors = "uniform"
    degree: Degree | None = None

    def __post_init__(self) -> None:
        check_option("choice of inputs", self.inputs, get_args(Inputs))
        check_option("choice of sensors", self.sensors, get_args(Sensors))
        if self.degree is not None:
            check_option("degree", self.degree, get_args(Degree))
            if not self.hub_sets:
                raise ValueError("degree ranks the hubs, but neither inputs nor sensors are hubs.")

    @property
    def hub_sets(self) -> int:
        """How many of the two node sets are hubs."""
        return (self.inputs, self.sensors).count("hubs")

    @property
    def ranks_by_out_degree(self) -> bool:
        """Whether hubs are ranked by out-degree rather than by total degree."""
        return self.sensors == "placed" if self.degree is None else self.degree == "out"


class Chunk(NamedTuple):
    """The samples numbered from `first` up to `last`, for each of the sizes."""

    sizes: tuple[int, ...]
    first: int
    last: int


class NetworkTrials:
    """Counts samples on one network. It holds only arrays, so no labels are sent to workers."""

    def __init__(self, network: Network, scheme: Scheme, key: int) -> None:
        self.scheme = scheme
        self.key = key
        self.is_exact = scheme.inputs == "hubs" and scheme.sensors != "uniform"
        self.arcs = [network._successors]
        if scheme.sensors != "placed":
            self.arcs.append(network._predecessors)
        self.pool = np.arange(len(network), dtype=np.int32)
        if scheme.hub_sets:
            degrees = out_degrees if scheme.ranks_by_out_degree else total_degrees
            self.pool = highest_first(self.pool, degrees(network))
        self._workspaces: list[tuple[Sampler, Linker | BipartiteMatcher]] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_workspaces": []}

    def chunks(self, sizes: tuple[int, ...], samples: int) -> Iterator[Chunk]:
        """Split the samples into chunks, finishing each size before the next."""
        for size in sizes:
            min_step = max(_INPUTS_PER_CHUNK // size, 1)
            step = min(max(samples // _CHUNKS_PER_SIZE, min_step), _MAX_CHUNK_GROWTH * min_step)
            for first in range(0, samples, step):
                yield Chunk((size,), first, min(first + step, samples))

    def count(self, chunk: Chunk) -> list[int]:
        """Count the invertible samples for each size."""
        sampler, search = self._take_workspace()
        are_sensors_first = (self.scheme.inputs, self.scheme.sensors) == ("uniform", "hubs")
        counts = []
        for size in chunk.sizes:
            hubs = size * self.scheme.hub_sets
            draws = random_word(self.key, size), chunk.first, chunk.last
            if isinstance(search, BipartiteMatcher):
                counts.append(sampler.count_matched(search, size, hubs, *draws))
            else:
                counts.append(sampler.count_linked(search, size, hubs, are_sensors_first, *draws))
        self._workspaces.append((sampler, search))
        return counts

    def _take_workspace(self) -> tuple[Sampler, Linker | BipartiteMatcher]:
        """Borrow working memory for one thread. It is reused only if the count finishes."""
        try:
            return self._workspaces.pop()
        except IndexError:
            views = [view for arcs in self.arcs for view in arcs.views()]
            search = BipartiteMatcher(*views) if self.scheme.sensors == "placed" else Linker(*views)
            return Sampler(np.array(self.pool).data), search


class EnsembleTrials:
    """Counts samples of an ensemble. Each sample draws one graph, and uses it for all sizes."""

    is_exact = False

    def __init__(self, make_graph: Callable[..., Graph], scheme: Scheme, key: int) -> None:
        self.make_graph = make_graph
        self.has_seed_keyword = _has_seed_keyword(make_graph)
        self.scheme = scheme
        self.key = key

    def chunks(self, sizes: tuple[int, ...], samples: int) -> Iterator[Chunk]:
        """Split the samples into chunks of a few graphs each."""
        for first in range(0, samples, _GRAPHS_PER_CHUNK):
            yield Chunk(sizes, first, min(first + _GRAPHS_PER_CHUNK, samples))

    def count(self, chunk: Chunk) -> list[int]:
        """Count the invertible samples for each size."""
        counts = []
        for sample in range(chunk.first, chunk.last):
            # Distinct for each sample, and short enough for NumPy's legacy generator.
            seed = (random_word(self.key, 0) + sample) % 2**32
            graph = self.make_graph(seed=seed) if self.has_seed_keyword else self.make_graph(seed)
            try:
                network = prepare(graph)
            except TypeError as error:
                raise TypeError(f"The ensemble's function returned no graph. {error}") from None
            check_fits(max(chunk.sizes), len(network))
            trials = NetworkTrials(network, self.scheme, self.key)
            counts.append(trials.count(Chunk(chunk.sizes, sample, sample + 1)))
        return [sum(column) for column in zip(*counts, strict=True)]


Trials = NetworkTrials | EnsembleTrials


def _has_seed_keyword(function: Callable[..., Graph]) -> bool:
    try:
        parameter = inspect.signature(function).parameters.get("seed")
    except (TypeError, ValueError):  # some built-in functions have no signature
        return False
    return parameter is not None and parameter.kind is not parameter.POSITIONAL_ONLY


def check_fits(size: int, nodes: int) -> None:
    """Raise ValueError if the network is too small for `size` inputs and as many sensors."""
    if 2 * size > nodes:
        raise ValueError(
            f"Size {size:,} is impossible: it takes {2 * size:,} distinct nodes, half as inputs "
            f"and half as sensors, but the network has {counted(nodes, 'node')}."
            + (f" The largest size is {nodes // 2:,}." if nodes > 1 else "")
        )


def checked_sizes(sizes: int | Iterable[int], nodes: int | None) -> tuple[int, ...]:
    """Validate the sizes, and return them in the given order. `nodes` is None if unknown."""
    if isinstance(sizes, str | bytes):
        raise TypeError(f"sizes must be integers, such as range(1, 21), not the text {sizes!r}.")
    found: dict[int, None] = {}
    for given in sizes if isinstance(sizes, Iterable) else [sizes]:
        size = positive_integer("A size", given)
        if nodes is not None:
            check_fits(size, nodes)
        if size in found:
            raise ValueError(f"Size {size} is given twice. List each size once.")
        found[size] = None
    if not found:
        raise ValueError("sizes is empty. Give at least one number of inputs.")
    return tuple(found)
