"""The greedy algorithm on the matroid of linkable sensors, or of linkable inputs.

A candidate is kept if an augmenting path ends at it. With the candidates sorted by cost, the result
is a minimum-cost basis. The nodes that a failed search visited are marked dead for all later
searches, so all failures together cost one pass over the graph.

References
----------
Edmonds (1971). Matroids and the greedy algorithm. Mathematical Programming 1, 127-136.
"""

from nx_invertibility.kernels.linker import Linker, Side

DEAD = 2147483647  # as in the linker


def select(
    linker: Linker,
    fixed: memoryview,
    candidates: memoryview,
    choose_inputs: bool,
    chosen: memoryview,
) -> int:
    """Keep each candidate that raises the rank; write their indices to `chosen`, and count them.

    With `choose_inputs`, the candidates are inputs and `fixed` holds the sensors. Otherwise the
    candidates are sensors and `fixed` holds the inputs.
    """
    near = linker.forward if choose_inputs else linker.backward
    far = linker.backward if choose_inputs else linker.forward
    for index in range(len(fixed)):
        linker.add_terminal(far, near, fixed[index])
    for index in range(len(candidates)):
        rank_before = linker.rank
        if rank_before == len(fixed):
            break
        _try_terminal(linker, near, far, candidates[index])
        if linker.rank > rank_before:
            chosen[rank_before] = index
    return linker.rank


def _try_terminal(linker: Linker, near: Side, far: Side, node: int) -> None:
    """Add the node as a terminal if that raises the rank; else mark the searched nodes as dead."""
    if far.owner[node] == DEAD:
        return
    near.roots = 0
    linker.add_terminal(near, far, node)
    if near.roots == 0:
        return
    linker.new_stamp()
    linker.start_trees(near)
    rank_before = linker.rank
    far.head = far.tail = 0
    near_start, far_start = near.work, far.work
    while linker.rank == rank_before and near.head < near.tail:
        # Only the near side's failed work is never repeated, so the far side may not exceed it.
        lead = (near.work - near_start) - (far.work - far_start)
        if far.tail == 0 and lead > far.roots:
            linker.start_trees(far)
        elif far.head < far.tail and lead > 0:
            linker.grow(far, near)
        else:
            linker.grow(near, far)
    if linker.rank == rank_before:
        linker.remove_hungarian_trees(near, far)
        far.mate[node] = near.queue[0]
        near.mate[near.queue[0]] = node
