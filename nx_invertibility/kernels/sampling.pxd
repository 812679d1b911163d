cimport cython

from nx_invertibility.kernels.linker cimport Linker
from nx_invertibility.kernels.bipartite cimport BipartiteMatcher

ctypedef unsigned long long Word

cdef Word STEP, FIRST_MIXER, SECOND_MIXER, MASK
cdef int NO_ARC

cpdef Word scrambled(Word word) noexcept
cpdef Word random_word(Word key, Word index) noexcept

@cython.final
cdef class Sampler:
    cdef int[::1] pool, swapped, sensors

    @cython.locals(inputs="int[::1]", sensors="int[::1]", count=Word, sample=Word)
    cpdef Word count_linked(
        self, Linker linker, int size, int kept, bint sensors_first, Word key, Word first, Word last
    )

    @cython.locals(inputs="int[::1]", count=Word, sample=Word)
    cpdef Word count_matched(
        self, BipartiteMatcher matcher, int size, int kept, Word key, Word first, Word last
    )

    @cython.locals(stream=Word, choices=Word, index=int, other=int)
    cdef void _draw(self, int start, int stop, Word key, Word sample)

    @cython.locals(index=int, other=int)
    cdef void _put_back(self, int start, int stop) noexcept

@cython.final
cdef class Rewiring:
    cdef const int[::1] starts, tails
    cdef int[::1] heads, first, next_in_bucket
    cdef Word last_bucket

    @cython.locals(arcs=Word, step=Word, word=Word)
    cpdef void run(self, Word steps, Word key)

    cdef void _swap(self, int one, int other) noexcept

    @cython.locals(choices=Word, second=int)
    cdef void _reverse(self, int arc, Word word) noexcept

    cdef inline bint _is_free(self, int tail, int head) noexcept
    cdef inline int _bucket(self, Word tail, Word head) noexcept
    cdef inline int _find(self, int tail, int head) noexcept
    cdef void _insert(self, int arc, int head) noexcept
    cdef void _redirect(self, int arc, int head) noexcept
