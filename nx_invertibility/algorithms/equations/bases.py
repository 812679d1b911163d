"""Searches among the bases of a matroid that is given only by its rank function.

A set is *independent* if its rank equals its size, and a *basis* is a largest independent set. A
*circuit* is a minimal dependent set. The greedy algorithm finds a cheapest basis (Edmonds 1971),
and Lawler's partitioning enumerates the others in order of cost.

References
----------
Edmonds (1971). Matroids and the greedy algorithm. Mathematical Programming 1, 127-136.

Lawler (1972). A procedure for computing the K best solutions to discrete optimization problems and
its application to the shortest path problem. Management Science 18, 401-405.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any

from nx_invertibility.models.criteria.matroids import Rank, coloops, greedy_basis


def contracted(rank: Rank, given: Sequence[Any]) -> Rank:
    """Return the rank function of the contraction, ``S -> rank(given + S) - rank(given)``."""
    base = rank(given)
    return lambda items: rank([*given, *items]) - base


def bases_by_cost(
    rank: Rank, ranking: Sequence[Any], size: int, total: Callable[[Sequence[Any]], Any]
) -> Iterator[list[Any]]:
    """Yield each basis of this size once, by increasing `total`. `ranking` is cheapest first."""
    ages = count(step=-1)
    # A family is the set of bases that contain all of `forced` and none of `forbidden`. Until its
    # cheapest basis is computed, its key in the heap is its parent's cost, a lower bound.
    families: list[tuple[Any, int, list[Any], frozenset[Any], list[Any] | None]] = [
        (0, next(ages), [], frozenset(), None)
    ]
    while families:
        cost, _, forced, forbidden, best = heapq.heappop(families)
        if best is None:
            free = [item for item in ranking if item not in forbidden and item not in forced]
            best = forced + greedy_basis(contracted(rank, forced), free, size - len(forced))
            if len(best) == size:
                heapq.heappush(families, (total(best), next(ages), forced, forbidden, best))
            continue
        yield best
        for index in range(len(forced), size):
            heapq.heappush(
                families, (cost, next(ages), best[:index], forbidden | {best[index]}, None)
            )


def least_basis(
    rank: Rank,
    propose: Callable[[frozenset[Any]], tuple[int, list[Any]] | None],
    max_proposals: int,
) -> tuple[int, list[Any]] | None:
    """Return the best independent proposal, or None if `max_proposals` do not reach one.

    ``propose(forbidden)`` solves a relaxed problem: it returns the value and the items of the best
    set without the forbidden items, or None. An independent set must lack an item of every circuit.
    So if a proposal is dependent, the search branches on the items of one of its circuits
    (best-first branch and bound).
    """
    seen = {frozenset[Any]()}
    queue: list[tuple[int, int, frozenset[Any], list[Any]]] = []

    def push(forbidden: frozenset[Any]) -> None:
        if proposal := propose(forbidden):
            heapq.heappush(queue, (proposal[0], -len(seen), forbidden, proposal[1]))

    push(frozenset())
    while queue and len(seen) <= max_proposals:
        value, _, forbidden, items = heapq.heappop(queue)
        if rank(items) == len(items):
            return value, items
        for item in _circuit(rank, items):
            if (more := forbidden | {item}) not in seen:
                seen.add(more)
                push(more)
    return None


def _circuit(rank: Rank, dependent: Sequence[Any]) -> list[Any]:
    """Return a minimal dependent subset."""
    length = next(k for k in range(1, len(dependent) + 1) if rank(dependent[:k]) < k)
    outside = coloops(rank, dependent[:length])
    return [item for item in dependent[:length] if item not in outside]
