cimport cython

cdef int PARTITION_BITS, MAX_ROWS_IN_ONE_PASS

@cython.final
cdef class Partitions:
    cdef int[::1] values, stops
    cdef unsigned short[::1] low_bits
    cdef int largest

    @cython.locals(total=int, size=int)
    cdef void set_up(self, const int[::1] keys, int[::1] values, int rows)

    cdef void add(self, int key, int value) noexcept

    @cython.locals(
        unsorted="int[::1]", first=int, stop=int, offset=int, total=int, edge=int, row=Py_ssize_t
    )
    cdef void sort(self, int[::1] starts)

@cython.locals(total=int)
cdef void _count(const int[::1] keys, int[::1] starts)

@cython.locals(row=int, partitions=Partitions)
cpdef void group(const int[::1] keys, const int[::1] values, int[::1] starts, int[::1] ends)

@cython.locals(row=int, node=int, edge=int, partitions=Partitions)
cpdef void transpose(
    const int[::1] starts, const int[::1] ends, int[::1] new_starts, int[::1] new_ends
)

@cython.locals(repeats=int, edge=int, has_repeats="int[::1]")
cpdef int both_ways(int[::1] starts, int[::1] ends, int[::1] new_starts, int[::1] new_ends)

@cython.locals(kept=int, first=int, previous=int, edge=int)
cdef void _drop_sorted_repeats(int[::1] starts, int[::1] ends, int[::1] was_repeated) noexcept

@cython.locals(last_seen_in="int[::1]", kept=int, first=int, edge=int)
cdef void _drop_unsorted_repeats(int[::1] starts, int[::1] ends, const int[::1] has_repeats)
