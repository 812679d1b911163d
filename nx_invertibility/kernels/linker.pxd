cimport cython

from nx_invertibility.kernels.prefetch cimport Prefetcher
from nx_invertibility.kernels.row_reader cimport RowReader

cdef Prefetcher PREFETCHER
cdef int EXPOSED, ABSENT, DEAD, GROWING, BLOCKED, AUGMENTED, HUNGARIAN
cdef int WORK_BETWEEN_INTERRUPTS, MIN_SEARCH_BUDGET, LONG_ROW

@cython.final
cdef class Side:
    cdef const int[::1] starts, stops, ends
    cdef readonly int[::1] mate
    cdef int[::1] owner, parent, queue, queued_for, waiting
    cdef int parity, roots, head, tail, live_trees
    cdef bint has_hungarian_tree
    cdef readonly long long work

    @cython.locals(size=Py_ssize_t, length=Py_ssize_t, node=int, nodes="int[::1]")
    cdef void set_up(self, const int[::1] starts, const int[::1] ends, int parity, int[::1] memory)

@cython.final
cdef class Linker:
    cdef readonly Side forward, backward
    cdef RowReader reader
    cdef object memory
    cdef int[::1] record, changed, is_changed, state, filtered
    cdef int size, changed_count, trees_started
    cdef public int rank, stamp
    cdef long long next_interrupt

    @cython.locals(size=Py_ssize_t, record_size=Py_ssize_t, side_size=Py_ssize_t, memory="int[::1]")
    cdef void _set_up(
        self,
        const int[::1] out_starts,
        const int[::1] successors,
        const int[::1] in_starts,
        const int[::1] predecessors,
    )

    cpdef void clear(self)
    cpdef void add_terminals(self, const int[::1] inputs, const int[::1] sensors)

    @cython.locals(edge=int)
    cpdef void add_pair(self, int source, int target)

    @cython.locals(one_pass="long long")
    cpdef int complete(self, int needed, int enough)

    @cython.locals(possible=int)
    cpdef bint search(self, int needed, int enough, long long budget)

    @cython.locals(budget="long long")
    cpdef bint exhaust_forward_search(self)

    cpdef tuple trace(self, const int[::1] inputs)

    @cython.locals(count=int, paths=int, node=int)
    cdef int write_paths(self, const int[::1] inputs, int[::1] nodes, int[::1] starts) noexcept

    cpdef void finish_in_bulk(self, int needed, int enough, int rounds)
    cdef void add_terminal(self, Side near, Side far, int node) noexcept
    cdef void new_stamp(self) noexcept

    @cython.locals(trees=int)
    cdef void start_trees(self, Side side) noexcept

    @cython.locals(
        first=int, last=int, tree=int, tail=int, edge=int, other=int, is_long=bint, is_free=bint
    )
    cdef int grow(self, Side near, Side far) except -1

    cdef void remove_hungarian_trees(self, Side near, Side far) noexcept

    @cython.locals(
        count=int, edge=Py_ssize_t, is_blocked=int, is_in_a_tree=int, is_augmented=int, is_open=int
    )
    cdef int _filter_row(self, Side near, Side far, int first, int last, int mark) noexcept

    cdef void _read_row(self, Side side, int node)
    cdef void _note_change(self, int node) noexcept
    cdef void _remove(self, Side side, int node) noexcept
    cdef void _augment(self, Side near, Side far, int node, int other) noexcept
    cdef void _shift(self, Side near, Side far, int node) noexcept
