"""Dominator trees, and the bounded searches that the choice of isolating sensors needs.

Node u *dominates* node v if u lies on every path from a root to v. The tree is built by the simple
version of the Lengauer-Tarjan algorithm, with explicit stacks instead of recursion, in O(E log N).

The tree's arrays are indexed by depth-first preorder *number*. Number 0 is a virtual root with an
arc to each real root. A dominator always has a lower number than the nodes that it dominates.

References
----------
Lengauer and Tarjan (1979). A fast algorithm for finding dominators in a flowgraph. ACM Transactions
on Programming Languages and Systems 1, 121-141.
"""

from nx_invertibility.kernels.runtime import allow_interrupt, filled, identity, zeros


def _number_in_preorder(
    starts: memoryview,
    ends: memoryview,
    roots: memoryview,
    number: memoryview,
    order: memoryview,
    parent: memoryview,
) -> int:
    """Number the nodes in depth-first preorder from the roots; return the highest number."""
    next_edge = zeros(len(order))
    count = 0
    for index in range(len(roots)):
        node = roots[index]
        if number[node]:
            continue
        count += 1
        number[node] = count
        order[count] = node
        next_edge[count] = starts[node]
        current = count
        while current:
            edge = next_edge[current]
            stop = starts[order[current] + 1]
            while edge < stop and number[ends[edge]]:
                edge += 1
            if edge == stop:
                current = parent[current]
                continue
            next_edge[current] = edge + 1
            node = ends[edge]
            count += 1
            number[node] = count
            order[count] = node
            parent[count] = current
            next_edge[count] = starts[node]
            current = count
    return count


def dominator_tree(
    starts: memoryview,
    ends: memoryview,
    reverse_starts: memoryview,
    reverse_ends: memoryview,
    roots: memoryview,
    number: memoryview,
    order: memoryview,
    dominator: memoryview,
) -> int:
    """Compute the immediate dominators, and return how many nodes the roots reach.

    The last three arrays must be zero on entry, and receive the result:

    - `number`, shape (N,): each node's preorder number, or 0 if no root reaches the node;
    - `order`, shape (N + 1,): the node that has each number;
    - `dominator`, shape (N + 1,): the number of each number's immediate dominator.
    """
    ancestor = zeros(len(order))
    count = _number_in_preorder(starts, ends, roots, number, order, ancestor)
    semidominator = identity(count + 1)
    for index in range(len(roots)):
        semidominator[number[roots[index]]] = 0
    # For each number, the one with the lowest semidominator on the compressed path to its ancestor.
    least = identity(count + 1)
    # Linked lists of the numbers that share a semidominator.
    bucket = zeros(count + 1)
    next_in_bucket = zeros(count + 1)
    stack = zeros(count + 1)
    for current in range(count, 0, -1):
        if current & 0xFFFFF == 0:
            allow_interrupt()
        member = bucket[current]
        while member:
            best = _evaluate(member, current, ancestor, least, semidominator, stack)
            dominator[member] = best if semidominator[best] < current else current
            member = next_in_bucket[member]
        node = order[current]
        lowest = semidominator[current]
        for edge in range(reverse_starts[node], reverse_starts[node + 1]):
            other = number[reverse_ends[edge]]
            if other > current:
                best = _evaluate(other, current, ancestor, least, semidominator, stack)
                lowest = min(lowest, semidominator[best])
            elif other:
                lowest = min(lowest, other)
        semidominator[current] = lowest
        next_in_bucket[current] = bucket[lowest]
        bucket[lowest] = current
    for current in range(1, count + 1):
        if dominator[current] != semidominator[current]:
            dominator[current] = dominator[dominator[current]]
    return count


def _evaluate(
    start: int,
    current: int,
    ancestor: memoryview,
    least: memoryview,
    semidominator: memoryview,
    stack: memoryview,
) -> int:
    """Return the number with the lowest semidominator on the tree path up from `start`.

    The path covers the numbers above `current`, and is compressed on the way.
    """
    depth = 0
    above = start
    while ancestor[above] > current:
        stack[depth] = above
        depth += 1
        above = ancestor[above]
    while depth:
        depth -= 1
        below = stack[depth]
        if semidominator[least[above]] < semidominator[least[below]]:
            least[below] = least[above]
        ancestor[below] = ancestor[above]
        above = below
    return least[start]


def common_dominators(dominator: memoryview, marked: memoryview, common: memoryview) -> None:
    """Find the lowest common ancestor of the marked numbers in each subtree of the virtual root.

    `common` must be zero on entry. Every number in a subtree receives that subtree's common
    ancestor, or 0 if nothing in the subtree is marked.
    """
    for current in range(len(dominator) - 1, 0, -1):
        if marked[current]:
            common[current] = current
        if common[current]:
            above = dominator[current]
            common[above] = above if common[above] else common[current]
    for current in range(1, len(dominator)):
        if dominator[current]:
            common[current] = common[dominator[current]]


def nearest_marked(dominator: memoryview, marked: memoryview, nearest: memoryview) -> None:
    """Write each number's nearest marked descendant to `nearest`, which must be zero on entry."""
    distance = zeros(len(dominator))
    for current in range(len(dominator) - 1, 0, -1):
        if marked[current]:
            nearest[current] = current
            distance[current] = 0
        above = dominator[current]
        if nearest[current] and (not nearest[above] or distance[current] < distance[above]):
            nearest[above] = nearest[current]
            distance[above] = distance[current] + 1


def reach_avoiding(
    starts: memoryview,
    ends: memoryview,
    seeds: memoryview,
    avoided: memoryview,
    max_steps: int,
    sizes: memoryview,
    reached: memoryview,
) -> int:
    """List the nodes that each ``seeds[k]`` reaches without entering ``avoided[k]`` (-1 for none).

    The lists are concatenated in `reached`, and their total length is returned. `sizes` must be
    filled with -1 on entry, and receives each list's length. An entry stays -1 if its search would
    take more than `max_steps` steps, or if `reached` might have no room for the list.
    """
    visited_by = filled(len(starts) - 1, -1)
    used = 0
    budget = len(reached)
    for search in range(len(seeds)):
        if budget < max_steps:
            break
        if seeds[search] == avoided[search]:
            sizes[search] = 0
            continue
        if avoided[search] >= 0:
            visited_by[avoided[search]] = search
        visited_by[seeds[search]] = search
        reached[used] = seeds[search]
        head = used
        tail = used + 1
        steps = 1
        while head < tail:
            node = reached[head]
            degree = starts[node + 1] - starts[node]
            if steps + degree > max_steps:
                break
            steps += degree
            head += 1
            for edge in range(starts[node], starts[node + 1]):
                other = ends[edge]
                if visited_by[other] != search:
                    visited_by[other] = search
                    reached[tail] = other
                    tail += 1
        budget -= steps
        if head == tail:
            sizes[search] = tail - used
            used = tail
    return used
