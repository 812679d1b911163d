cimport cython

cdef int ROW_COST

@cython.final
cdef class RowReader:
    cdef object successors, predecessors, larger_budget
    cdef readonly list labels
    cdef int[::1] slots, hashes
    cdef readonly int[::1] starts, stops, ends
    cdef readonly int max_nodes, filled
    cdef long long spent, budget

    @cython.locals(count=int, code="long long", slot=Py_ssize_t, node=int)
    cpdef int number(self, label) except -1

    @cython.locals(row=int, plain=dict)
    cpdef void read(self, int node, int backward)

    cdef inline void _append(self, label)
    cdef void _raise_budget(self)

@cython.locals(total="long long")
cpdef long long count_arcs(dict rows) except -1

@cython.locals(mask=Py_ssize_t, is_possible=bytearray)
cpdef list in_node_order(nodes, set wanted)
