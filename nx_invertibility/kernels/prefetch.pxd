cimport cython

cdef int BLOCK, MIN_ARCS, MIN_QUEUED

@cython.final
cdef class Prefetcher:
    @cython.locals(total="long long", index=int)
    cdef long long load_rows(
        self, const int[::1] starts, const int[::1] ends, const int[::1] queue, int head, int tail
    ) noexcept

    @cython.locals(total="long long", index=int)
    cdef long long load_rows_of_mates(
        self,
        const int[::1] starts,
        const int[::1] ends,
        const int[::1] mate,
        const int[::1] queue,
        int head,
        int tail,
    ) noexcept
