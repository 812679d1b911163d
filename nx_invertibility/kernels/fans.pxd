cimport cython

cdef int ROOT, WORK_BETWEEN_INTERRUPTS

@cython.final
cdef class Fans:
    cdef const int[::1] starts, successors
    cdef unsigned char[::1] is_target
    cdef int[::1] path_predecessor, parent, visited, queue, changed, is_changed
    cdef int changed_count
    cdef int stamp
    cdef long long work

    @cython.locals(index=Py_ssize_t, root=int, size=int, edge=int)
    cpdef void measure(self, const int[::1] roots, int enough, int[::1] sizes)

    @cython.locals(head=int, tail=int, entered=int, node=int, last=int, edge=Py_ssize_t, other=int)
    cdef bint _add_path(self, int first) noexcept

    cdef bint _enter(self, int node, int parent) noexcept
    cdef void _set_predecessor(self, int node, int predecessor) noexcept

    @cython.locals(index=int, node=int)
    cdef void _clear(self) noexcept
