"""The random loops of the network studies: drawing inputs and sensors, and rewiring arcs.

The random numbers come from SplitMix64 (Steele et al.), a counter-based generator: a 64-bit *key*
selects a stream, and any word of the stream can be computed directly. The rewiring moves are those
of Rao et al.

References
----------
Steele, Lea and Flood (2014). Fast splittable pseudorandom number generators. OOPSLA.

Rao, Jana and Bandyopadhyay (1996). A Markov chain Monte Carlo method for generating random (0,
1)-matrices with given marginals. Sankhyā A 58.
"""

from nx_invertibility.kernels.bipartite import BipartiteMatcher
from nx_invertibility.kernels.linker import Linker
from nx_invertibility.kernels.runtime import allow_interrupt, filled, zeros

# The constants of SplitMix64. The mask makes Python's integers wrap around as C's do.
STEP = 0x9E3779B97F4A7C15
FIRST_MIXER = 0xBF58476D1CE4E5B9
SECOND_MIXER = 0x94D049BB133111EB
MASK = 0xFFFFFFFFFFFFFFFF

NO_ARC = -1


def scrambled(word: int) -> int:
    """Hash a 64-bit word with SplitMix64's mixing function."""
    word = ((word ^ (word >> 30)) * FIRST_MIXER) & MASK
    word = ((word ^ (word >> 27)) * SECOND_MIXER) & MASK
    return word ^ (word >> 31)


def random_word(key: int, index: int) -> int:
    """Return the 64-bit word at this index of the key's random stream."""
    return scrambled((key + (index + 1) * STEP) & MASK)


class Sampler:
    """Draws inputs and sensors from a pool of nodes, and counts the invertible draws.

    A sample depends only on the key and the sample's number, so the counts do not depend on how the
    samples are divided among workers.
    """

    def __init__(self, pool: memoryview) -> None:
        self.pool = pool
        self.swapped = zeros(len(pool))
        self.sensors = zeros(len(pool))

    def count_linked(
        self,
        linker: Linker,
        size: int,
        kept: int,
        sensors_first: bool,
        key: int,
        first: int,
        last: int,
    ) -> int:
        """Count the invertible samples among those numbered `first` to ``last - 1``.

        Each sample shuffles the pool except for its first `kept` nodes. The first `size` nodes are
        then the inputs and the next `size` the sensors, or the reverse if `sensors_first`.
        """
        inputs = self.pool[:size]
        sensors = self.pool[size : 2 * size]
        if sensors_first:
            inputs, sensors = sensors, inputs
        count = 0
        for sample in range(first, last):
            self._draw(kept, 2 * size, key, sample)
            linker.add_terminals(inputs, sensors)
            if linker.complete(size, size) == size:
                count += 1
            linker.clear()
            self._put_back(kept, 2 * size)
        return count

    def count_matched(
        self, matcher: BipartiteMatcher, size: int, kept: int, key: int, first: int, last: int
    ) -> int:
        """Count as `count_linked` does, but with every non-input available as a sensor."""
        inputs = self.pool[:size]
        count = 0
        for sample in range(first, last):
            self._draw(kept, size, key, sample)
            if matcher.match_all(inputs, self.sensors):
                count += 1
            self._put_back(kept, size)
        return count

    def _draw(self, start: int, stop: int, key: int, sample: int) -> None:
        """Do the steps from `start` to `stop` of a Fisher-Yates shuffle."""
        if sample % 64 == 63:
            allow_interrupt()
        stream = random_word(key, sample)
        for index in range(start, stop):
            choices = len(self.pool) - index
            other = index + random_word(stream, index) % choices
            self.swapped[index] = other
            self.pool[index], self.pool[other] = self.pool[other], self.pool[index]

    def _put_back(self, start: int, stop: int) -> None:
        """Undo the swaps of `_draw`."""
        for index in range(stop - 1, start - 1, -1):
            other = self.swapped[index]
            self.pool[index], self.pool[other] = self.pool[other], self.pool[index]


class Rewiring:
    """A Markov chain on the loop-free graphs that have given in-degrees and out-degrees.

    A move swaps the heads of two arcs, or reverses a directed triangle. Each move is as likely as
    its inverse, and a rejected move counts as a step, so the chain converges to the uniform
    distribution.
    """

    def __init__(self, starts: memoryview, tails: memoryview, heads: memoryview) -> None:
        self.starts = starts
        self.tails = tails
        self.heads = heads
        # A hash table of the arcs, as a chain for each bucket.
        buckets = 2
        while buckets < min(2 * len(heads), 2**30):
            buckets *= 2
        self.last_bucket = buckets - 1
        self.first = filled(buckets, NO_ARC)
        self.next_in_bucket = zeros(len(heads))
        for arc in range(len(heads)):
            self._insert(arc, heads[arc])

    def run(self, steps: int, key: int) -> None:
        """Attempt `steps` swaps, and about a quarter as many reversals of a triangle."""
        arcs = len(self.heads)
        for step in range(steps):
            self._swap(random_word(key, 4 * step) % arcs, random_word(key, 4 * step + 1) % arcs)
            # Reversals at fixed intervals would always leave a lone triangle in the same direction.
            word = random_word(key, 4 * step + 2)
            if word % 4 == 0:
                self._reverse((word >> 2) % arcs, random_word(key, 4 * step + 3))
            if step % 65536 == 0:
                allow_interrupt()

    def _swap(self, one: int, other: int) -> None:
        head, other_head = self.heads[one], self.heads[other]
        if self._is_free(self.tails[one], other_head) and self._is_free(self.tails[other], head):
            self._redirect(one, other_head)
            self._redirect(other, head)

    def _reverse(self, arc: int, word: int) -> None:
        """Reverse a directed triangle through this arc, which swaps alone cannot always do."""
        start, middle = self.tails[arc], self.heads[arc]
        choices = self.starts[middle + 1] - self.starts[middle]
        if choices == 0:
            return
        second = self.starts[middle] + word % choices
        end = self.heads[second]
        third = self._find(end, start)
        if (
            third != NO_ARC
            and self._is_free(start, end)
            and self._is_free(end, middle)
            and self._is_free(middle, start)
        ):
            self._redirect(arc, end)
            self._redirect(second, start)
            self._redirect(third, middle)

    def _is_free(self, tail: int, head: int) -> bool:
        return tail != head and self._find(tail, head) == NO_ARC

    def _bucket(self, tail: int, head: int) -> int:
        return scrambled((tail << 32) | head) & self.last_bucket

    def _find(self, tail: int, head: int) -> int:
        arc = self.first[self._bucket(tail, head)]
        while arc != NO_ARC and (self.heads[arc] != head or self.tails[arc] != tail):
            arc = self.next_in_bucket[arc]
        return arc

    def _insert(self, arc: int, head: int) -> None:
        bucket = self._bucket(self.tails[arc], head)
        self.heads[arc] = head
        self.next_in_bucket[arc] = self.first[bucket]
        self.first[bucket] = arc

    def _redirect(self, arc: int, head: int) -> None:
        bucket = self._bucket(self.tails[arc], self.heads[arc])
        before = self.first[bucket]
        if before == arc:
            self.first[bucket] = self.next_in_bucket[arc]
        else:
            while self.next_in_bucket[before] != arc:
                before = self.next_in_bucket[before]
            self.next_in_bucket[before] = self.next_in_bucket[arc]
        self._insert(arc, head)
