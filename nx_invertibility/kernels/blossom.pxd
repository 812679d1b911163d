cimport cython

cdef int NONE, UNSEEN, EVEN, ODD, DEAD

@cython.final
cdef class BlossomMatcher:
    cdef const int[::1] starts, ends
    cdef readonly int[::1] mate
    cdef int[::1] label, parent, blossom, visited_by_walk, queue
    cdef int walk, tail

    cpdef void run(self, const int[::1] order)

    @cython.locals(best=int, least=Py_ssize_t, degree=int, edge=int)
    cdef void _match_greedily(self, int node) noexcept

    @cython.locals(head=int, free=int, outcome=int)
    cdef void _search(self, int root)

    @cython.locals(edge=int)
    cdef int _scan(self, int node) noexcept

    cdef inline void _make_even(self, int node) noexcept
    cdef inline int _base(self, int node) noexcept
    cdef int _common_base(self, int one, int other) noexcept
    cdef void _shrink(self, int node, int across, int base) noexcept
