cimport cython
from libc cimport math

cdef Py_ssize_t _MAX_ROWS_LOOPED
cdef double _STEADY_CHANGE

@cython.locals(size=Py_ssize_t, step=Py_ssize_t)
cpdef void propagate(
    const double[:, :, ::1] transitions, const int[::1] kinds, double[:, :, ::1] courses
)

@cython.locals(
    before="double[:, ::1]", after="double[:, ::1]", gains="double[:, ::1]",
    mean_before="double[::1]", mean="double[::1]", total=double, is_recorded=bint,
    states=Py_ssize_t, prior_size=Py_ssize_t, size=Py_ssize_t, width=Py_ssize_t, height=Py_ssize_t,
    max_count=Py_ssize_t, step=Py_ssize_t, i=Py_ssize_t, j=Py_ssize_t, datum=Py_ssize_t,
    first=Py_ssize_t, count=Py_ssize_t, place=Py_ssize_t, kind=Py_ssize_t, prior_kind=Py_ssize_t,
    root_step=Py_ssize_t, repeated_until=Py_ssize_t, steady_until=Py_ssize_t,
)
cpdef void run_filter(
    const double[:, :, ::1] model,
    const int[::1] model_kinds,
    const double[:, ::1] offsets,
    const double[:, :, ::1] prior,
    const int[::1] prior_kinds,
    const double[:, ::1] spreads,
    const int[::1] starts,
    const double[:, ::1] rows,
    const int[::1] row_numbers,
    const double[::1] weights,
    const double[::1] targets,
    double[:, ::1] belief,
    double[::1] innovations,
    double[::1] variances,
    double[:, :, ::1] roots,
    int[::1] root_steps,
    double[:, ::1] means,
)

@cython.locals(
    later="double[:, ::1]", earlier="double[:, ::1]",
    size=Py_ssize_t, height=Py_ssize_t, width=Py_ssize_t, step=Py_ssize_t, i=Py_ssize_t,
    j=Py_ssize_t, filtered=Py_ssize_t, total=double, is_steady=bint, is_repeated=bint,
)
cpdef void run_smoother(
    double[:, :, ::1] roots,
    int[::1] root_steps,
    double[:, ::1] means,
    double[:, ::1] belief,
    bint with_roots,
)

@cython.locals(
    prior_size=Py_ssize_t, size=Py_ssize_t, i=Py_ssize_t, j=Py_ssize_t, inner=Py_ssize_t, factor=double
)
cdef void _advance_prior(
    const double[:, ::1] prior, const double[::1] spreads, double[:, ::1] before
)

@cython.locals(
    size=Py_ssize_t, work_row=Py_ssize_t, i=Py_ssize_t, j=Py_ssize_t,
    factor=double, variance=double, shrinkage=double, total=double,
)
cdef double _observe(
    const double[::1] row,
    double weight,
    double[:, ::1] joint,
    double[:, ::1] gains,
    Py_ssize_t place,
)

@cython.locals(count=Py_ssize_t, step=Py_ssize_t, j=Py_ssize_t)
cdef Py_ssize_t _end_of_repeats(
    Py_ssize_t first,
    const int[::1] model_kinds,
    const int[::1] prior_kinds,
    const double[:, ::1] spreads,
    const int[::1] starts,
    const int[::1] row_numbers,
    const double[::1] weights,
)

@cython.locals(i=Py_ssize_t, j=Py_ssize_t, length=double, change=double)
cdef bint _has_same_root(const double[:, ::1] before, const double[:, ::1] after, Py_ssize_t size)

@cython.locals(datum=Py_ssize_t, change=double)
cdef bint _has_same_variances(const double[::1] variances, Py_ssize_t first, Py_ssize_t count)

@cython.locals(
    depth=Py_ssize_t, width=Py_ssize_t, in_fours=Py_ssize_t, i=Py_ssize_t, j=Py_ssize_t,
    inner=Py_ssize_t, factor=double, first=double, second=double, third=double, fourth=double,
)
cdef void _multiply(
    const double[:, ::1] left, const double[:, ::1] right, double[:, ::1] product, Py_ssize_t height
)

@cython.locals(
    width=Py_ssize_t, pivot=Py_ssize_t, i=Py_ssize_t, j=Py_ssize_t,
    length=double, sign=double, scale=double, total=double,
)
cdef void _triangularise(double[:, ::1] matrix, Py_ssize_t size)
