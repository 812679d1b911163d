cimport cython
from libc.stdint cimport int64_t

from nx_invertibility.kernels.linker cimport Linker

cdef int MAX_TERMINALS, DECLINED
cdef object INT64

@cython.final
cdef class Query:
    cdef list idle_linkers
    cdef tuple arrays
    cdef int size
    cdef dict position_of
    cdef bint is_indexed
    cdef const int64_t[::1] sorted_labels
    cdef const int[::1] positions

    @cython.locals(linker=Linker, needed=int, is_linked=bint)
    cpdef object links_all(self, inputs, sensors)

    @cython.locals(
        linker=Linker, record="int[::1]", rank=int, starts_at=int, nodes_at=int, length=int
    )
    cpdef object link(self, inputs, sensors)

    @cython.locals(linker=Linker, record="int[::1]", middle=int)
    cdef Linker _start(self, inputs, sensors)

    cdef void _finish(self, Linker linker)

    @cython.locals(count=int, stop=int, index=int)
    cdef int _write_positions(self, nodes, int[::1] record, int start) except -2

    @cython.locals(count=int, position=int)
    cdef int _look_up(self, nodes, int[::1] record, int start) except -2

    @cython.locals(values="const int64_t[:]", index=Py_ssize_t)
    cdef int _look_up_array(self, nodes, int[::1] record, int start) except -2

    @cython.locals(value=int64_t)
    cdef int _position(self, label) except -2

    @cython.locals(low=Py_ssize_t, high=Py_ssize_t, middle=Py_ssize_t)
    cdef int _integer_position(self, int64_t value) noexcept

@cython.locals(
    count=int64_t, scale=int64_t, least=int, most=int, index=int64_t, bucket=int64_t, hole=int64_t
)
cdef void _sort(int[::1] values, int start, int stop, int[::1] scratch) noexcept
