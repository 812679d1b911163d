"""The base class of the results that keep a snapshot of their graph."""

from collections.abc import Collection
from functools import cached_property
from typing import Any, ClassVar, NoReturn, Self

from numpy.typing import NDArray

from nx_invertibility.algorithms.explanation import named_positions
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network
from nx_invertibility.node_set import Node, NodeSet


class GraphResult:
    """An immutable answer about inputs and sensors in a network.

    A result stores positions, and converts them to labels when an attribute is first read. Users
    cannot construct one: the module of each subclass has a `make_result` function for that.
    """

    _function: ClassVar[str]  # the public function that returns this result, for error messages
    _network: Network
    _inputs: Indices
    _sensors: Indices

    def __init__(self, *arguments: NoReturn, **options: NoReturn) -> None:
        raise TypeError(f"Get a result from {self._function}(G, inputs, sensors).")

    @classmethod
    def _create(cls, network: Network, inputs: Indices, sensors: Indices, **fields: Any) -> Self:
        """Build an instance; `fields` are the subclass's further private attributes."""
        result = object.__new__(cls)
        vars(result).update(_network=network, _inputs=inputs, _sensors=sensors, **fields)
        return result

    @cached_property
    def inputs(self) -> frozenset[Node]:
        """The inputs, or the suspected inputs, that were asked about."""
        return self._named(self._inputs)

    @cached_property
    def sensors(self) -> frozenset[Node]:
        """The sensors that were asked about."""
        return self._named(self._sensors)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A result never changes. Call {self._function} again.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def _named(self, positions: NDArray[Any]) -> NodeSet:
        """Return the labels of the nodes at these positions."""
        return NodeSet(self._network._labels.take(positions))

    def _listing(self, positions: Collection[Any]) -> str:
        """Return the first few of the nodes at these positions as text."""
        return named_positions(self._network, positions)
