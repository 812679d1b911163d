cimport cython

from nx_invertibility.kernels.linker cimport Linker, Side

cdef int DEAD

@cython.locals(near=Side, far=Side, index=int)
cpdef int select(
    Linker linker,
    const int[::1] fixed,
    const int[::1] candidates,
    bint choose_inputs,
    int[::1] chosen,
)

@cython.locals(lead="long long")
cdef void _try_terminal(Linker linker, Side near, Side far, int node)
