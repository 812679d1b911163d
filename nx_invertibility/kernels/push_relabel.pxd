cimport cython

from nx_invertibility.kernels.prefetch cimport Prefetcher

cdef Prefetcher PREFETCHER
cdef int EXPOSED, ABSENT

@cython.final
cdef class PushRelabel:
    cdef const int[::1] out_starts, successors, in_starts, predecessors
    cdef int[::1] out_mate, in_mate, distance, queue, is_seen, active
    cdef int size, active_count
    cdef readonly int added

    @cython.locals(node=int, budget="long long")
    cpdef bint run(self, int needed, int enough, int rounds)

    cdef bint _is_settled(self, int needed, int enough) noexcept

    @cython.locals(head=int, tail=int, node=int, level=int, level_stop=int, work="long long")
    cdef long long _relabel_all(self) noexcept

    @cython.locals(edge=Py_ssize_t, other=Py_ssize_t)
    cdef inline Py_ssize_t _list_unseen(self, Py_ssize_t node, Py_ssize_t tail) noexcept

    @cython.locals(kept=int, edge=int, nearest=int, least=int, second=int, work="long long")
    cdef long long _push_all(self) noexcept

    @cython.locals(start=int, node=int)
    cdef void _retract(self) noexcept
