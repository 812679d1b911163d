cimport cython

cdef int FREE, INPUT

@cython.final
cdef class BipartiteMatcher:
    cdef const int[::1] starts, ends
    cdef int[::1] input_of, sensor_of, parent, queue

    @cython.locals(matched=int)
    cpdef bint match_all(self, const int[::1] inputs, int[::1] sensors)

    @cython.locals(index=int)
    cpdef int longest_prefix(self, const int[::1] ranking)

    @cython.locals(head=int, tail=int, found=int, node=int, displaced=int, edge=int)
    cdef bint _augment_from(self, int root) except -1

    cdef void _clear(self, const int[::1] inputs, int count) noexcept
