cimport cython

from nx_invertibility.kernels.prefetch cimport Prefetcher

cdef Prefetcher PREFETCHER
cdef int EXPOSED, ABSENT, INFINITE

@cython.final
cdef class MinCostLinker:
    cdef const int[::1] out_starts, successors, in_starts, predecessors, weight
    cdef readonly int[::1] in_mate, out_mate
    cdef int[::1] distance, cost_to_go, queue, is_queued, next_edge, last_visit
    cdef int tail, sweep, bound, min_pruned_length

    @cython.locals(rank=int, rank_before=int, shortest=int, is_nearest=bint)
    cpdef int run(
        self, const int[::1] inputs, const int[::1] sensors, const int[::1] removed, int[::1] path_costs
    )

    @cython.locals(head=int, node=int, cost=int, edge=int, other=int)
    cdef void _find_costs_to_go(self, const int[::1] sensors) noexcept

    cdef inline void _enqueue(self, int node) noexcept

    @cython.locals(shortest=int, step=int)
    cdef int _next_length(self, const int[::1] inputs, const int[::1] sensors, int last_length) noexcept

    @cython.locals(head=int, node=int)
    cdef void _find_distances(self, const int[::1] inputs) noexcept

    cdef inline int _cost(self, int node, int other) noexcept

    @cython.locals(edge=Py_ssize_t, other=int, reached=int, length="long long")
    cdef void _relax(self, int node, int distance) noexcept

    @cython.locals(depth=int, edge=int, node=int, distance=int)
    cdef bint _augment(self, int sensor) noexcept
