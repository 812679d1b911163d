cimport cython

from nx_invertibility.kernels.prefetch cimport Prefetcher

cdef Prefetcher PREFETCHER

@cython.locals(queue="int[::1]", head=Py_ssize_t, tail=Py_ssize_t, edge=Py_ssize_t, other=int)
cpdef void reach(
    const int[::1] starts,
    const int[::1] ends,
    const int[::1] before,
    const int[::1] seeds,
    unsigned char[::1] entered,
)

@cython.locals(
    queue="int[::1]", index=int, head=Py_ssize_t, tail=Py_ssize_t, edge=Py_ssize_t, other=int
)
cpdef void first_to_reach(
    const int[::1] starts,
    const int[::1] ends,
    const int[::1] before,
    const int[::1] seeds,
    int goals,
    int[::1] origin,
)

@cython.locals(head=int, tail=int, node=int, other=int, edge=Py_ssize_t, last=Py_ssize_t)
cpdef int reachable_out_copies(
    const int[::1] starts,
    const int[::1] ends,
    const int[::1] before,
    unsigned char[::1] is_seen,
    int[::1] queue,
)
