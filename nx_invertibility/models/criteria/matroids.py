"""Algorithms for a matroid that is given only by its rank function.

A rank is expensive to compute, so these functions test whole groups of items at once, and split a
group only where the result is mixed.

References
----------
Oxley (2011). Matroid Theory, 2nd edition. Oxford University Press.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

Item = TypeVar("Item")
# A matroid's rank function: the size of the largest independent subset of the given items.
Rank: TypeAlias = Callable[[Sequence[Any]], int]


def greedy_basis(rank: Rank, order: Sequence[Item], most: int) -> list[Item]:
    """Return the first `most` items of `order` that each raise the rank of the earlier items."""
    basis: list[Item] = []
    start, group_size = 0, 1
    while len(basis) < most and start < len(order):
        group = order[start : start + group_size]
        if rank([*basis, *group]) <= len(basis):
            start += group_size
            group_size *= 2
        elif len(group) == 1:
            basis.append(group[0])
            start, group_size = start + 1, 1
        else:
            group_size = len(group) // 2
    return basis


def rank_increasing_items(
    rank: Rank, base: Sequence[Item], candidates: Sequence[Item]
) -> list[Item]:
    """Return the candidates that, each added alone, increase the rank of `base`."""
    base_rank = rank(base)
    found: list[Item] = []
    pending = [candidates] if candidates else []
    while pending:
        group = pending.pop()
        gain = rank([*base, *group]) - base_rank
        if gain >= len(group):
            found.extend(group)
        elif gain > 0:
            pending += _halves(group)
    return found


def coloops(rank: Rank, items: Sequence[Item]) -> list[Item]:
    """Return the items whose removal lowers the rank: those that are in every basis."""
    full_rank = rank(items)
    if full_rank == len(items):
        return list(items)
    found: list[Item] = []
    pending = [items] if full_rank else []
    while pending:
        group = pending.pop()
        removed = set(group)
        loss = full_rank - rank([item for item in items if item not in removed])
        if loss >= len(group):
            found.extend(group)
        elif loss > 0:
            pending += _halves(group)
    return found


def _halves(group: Sequence[Item]) -> list[Sequence[Item]]:
    """Split a group, with the second half first, so that a stack visits the items in order."""
    return [group[len(group) // 2 :], group[: len(group) // 2]]
