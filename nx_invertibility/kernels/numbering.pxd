cimport cython
from libc.stdint cimport int64_t

@cython.locals(count=int, slot=int64_t)
cpdef int number_integers(
    const int64_t[::1] labels, int64_t least, int[::1] table, int[::1] positions, int64_t[::1] found
)

@cython.locals(value=Py_ssize_t)
cpdef bint are_positions(list labels)

@cython.locals(plain=Py_ssize_t)
cpdef bint are_dicts(list rows)

cpdef dict copy_nonempty(list rows)

@cython.locals(total=int64_t, row=dict)
cpdef int64_t write_row_starts(list rows, int[::1] starts)

@cython.locals(filled=Py_ssize_t, position=Py_ssize_t, row=dict)
cpdef void number_neighbours(list rows, dict position_of, int[::1] ends)

@cython.locals(label=int64_t)
cpdef void copy_in_range(const int64_t[:] labels, int64_t size, int[::1] positions)

@cython.locals(outside=int)
cpdef bint are_in_range(const int[::1] labels, int size)

cpdef void unpack_pairs(list pairs, int[::1] tails, int[::1] heads)
