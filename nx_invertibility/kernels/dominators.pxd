cimport cython

@cython.locals(next_edge="int[::1]", count=int, current=int, node=int, edge=int, stop=int)
cdef int _number_in_preorder(
    const int[::1] starts,
    const int[::1] ends,
    const int[::1] roots,
    int[::1] number,
    int[::1] order,
    int[::1] parent,
)

@cython.locals(
    ancestor="int[::1]", semidominator="int[::1]", least="int[::1]", bucket="int[::1]",
    next_in_bucket="int[::1]", stack="int[::1]",
    count=int, current=int, member=int, best=int, node=int, lowest=int, edge=int, other=int,
)
cpdef int dominator_tree(
    const int[::1] starts,
    const int[::1] ends,
    const int[::1] reverse_starts,
    const int[::1] reverse_ends,
    const int[::1] roots,
    int[::1] number,
    int[::1] order,
    int[::1] dominator,
)

@cython.locals(depth=int, above=int, below=int)
cdef inline int _evaluate(
    int start,
    int current,
    int[::1] ancestor,
    int[::1] least,
    const int[::1] semidominator,
    int[::1] stack,
) noexcept

@cython.locals(current=int, above=int)
cpdef void common_dominators(
    const int[::1] dominator, const unsigned char[::1] marked, int[::1] common
)

@cython.locals(distance="int[::1]", current=int, above=int)
cpdef void nearest_marked(
    const int[::1] dominator, const unsigned char[::1] marked, int[::1] nearest
)

@cython.locals(
    visited_by="int[::1]", used=Py_ssize_t, budget=Py_ssize_t, head=Py_ssize_t, tail=Py_ssize_t,
    steps=Py_ssize_t, search=int, node=int, degree=int, edge=int, other=int,
)
cpdef Py_ssize_t reach_avoiding(
    const int[::1] starts,
    const int[::1] ends,
    const int[::1] seeds,
    const int[::1] avoided,
    Py_ssize_t max_steps,
    int[::1] sizes,
    int[::1] reached,
)
