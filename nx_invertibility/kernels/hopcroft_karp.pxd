cimport cython

cdef int EXPOSED, UNSEEN

@cython.final
cdef class HopcroftKarp:
    cdef const int[::1] starts, ends
    cdef int[::1] out_mate, in_mate, level, next_edge, queue, stack

    @cython.locals(roots=int, added=int, left=int, node=int)
    cpdef int run(self, int wanted)

    @cython.locals(head=int, tail=int, edge=Py_ssize_t)
    cdef int _layer(self, int roots) noexcept

    @cython.locals(depth=int, other=int, edge=int)
    cdef bint _descend(self, int root) noexcept
