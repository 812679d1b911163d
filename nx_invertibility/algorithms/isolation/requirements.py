"""The constraints of the hitting set problem: sets of candidates that must contain a sensor."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from nx_invertibility.kernels.runtime import Mask

NO_FAMILY = -1

IntArray = NDArray[Any]


@dataclass(frozen=True)
class Requirements:
    """Sets of nodes, each of which must contain a given number of sensors.

    Sets may be grouped in a *family*, of which all sets but one must contain a sensor. A family of
    k sets is equivalent to the k(k - 1)/2 unions of two of them, but gives the integer program a
    tighter relaxation.
    """

    sets: csr_array  # Boolean, shape (sets, N)
    family: IntArray  # shape (sets,): the family's number, or NO_FAMILY
    needed: IntArray  # shape (sets,): the sensors needed; always 1 in a family

    @staticmethod
    def each_of(sets: csr_array, needed: int = 1) -> "Requirements":
        """Require the same number of sensors in every set."""
        count = sets.shape[0]
        return Requirements(sets, np.full(count, NO_FAMILY), np.full(count, needed))

    def __len__(self) -> int:
        return len(self.family)

    def __add__(self, other: "Requirements") -> "Requirements":
        offset = self.family.max(initial=NO_FAMILY) + 1
        shifted = np.where(other.family == NO_FAMILY, NO_FAMILY, other.family + offset)
        numbers = np.unique(
            np.concatenate([[NO_FAMILY], self.family, shifted]), return_inverse=True
        )[1]
        sets = csr_array(vstack([self.sets, other.sets], "csr"))
        return Requirements(sets, numbers[1:] - 1, np.append(self.needed, other.needed))

    def select(self, rows: IntArray) -> "Requirements":
        """Keep only these sets, which gives a relaxation of the requirements."""
        return Requirements(self.sets[rows], self.family[rows], self.needed[rows])

    def simplified(self) -> "Requirements":
        """Replace the families that have an empty set, or fewer than three sets, by plain sets."""
        is_empty = self.sizes() == 0
        family = np.where(np.isin(self.family, self.family[is_empty]), NO_FAMILY, self.family)
        members = np.where(family == NO_FAMILY, 0, np.bincount(family + 1)[family + 1])
        kept = np.flatnonzero(~is_empty & (members != 1) & (members != 2))
        rest = Requirements(self.sets[kept], family[kept], self.needed[kept])
        pairs = np.flatnonzero(members == 2)
        if len(pairs) == 0:
            return rest
        pairs = pairs[family[pairs].argsort(kind="stable")]
        return rest + Requirements.each_of(self.sets[pairs[::2]] + self.sets[pairs[1::2]])

    def shortfall(self, is_sensor: Mask) -> IntArray:
        """Count the sensors that each set lacks."""
        lacking: IntArray = self.needed - self.sets @ is_sensor.astype(np.int32)
        return lacking

    def unmet(self, is_sensor: Mask) -> "Requirements":
        """Return the requirements that remain for other nodes, given these sensors."""
        lacking = self.shortfall(is_sensor)
        rows = np.flatnonzero(lacking > 0)
        sets = self.sets[rows]
        sets.data = ~is_sensor[sets.indices]
        sets.eliminate_zeros()
        return Requirements(sets, self.family[rows], lacking[rows]).simplified()

    def forced(self) -> IntArray:
        """Return the nodes without which some requirement cannot be met."""
        is_tight = (self.sizes() == self.needed) & (self.family == NO_FAMILY)
        nodes: IntArray = self.sets[np.flatnonzero(is_tight)].indices
        return nodes

    def sizes(self) -> IntArray:
        """Count each set's nodes."""
        sizes: IntArray = np.diff(self.sets.indptr)
        return sizes

    def members(self, row: int) -> IntArray:
        """Return the nodes of one set."""
        nodes: IntArray = self.sets.indices[self.sets.indptr[row] : self.sets.indptr[row + 1]]
        return nodes

    def coverage(self) -> IntArray:
        """Count, for each node, the sets that hold it."""
        return np.bincount(self.sets.indices, minlength=self.sets.shape[1])

    def could_be_met_by(self) -> Mask:
        """Mark the nodes that lie in enough sets to possibly meet all requirements on their own."""
        families = len(np.unique(self.family[self.family != NO_FAMILY]))
        is_enough: Mask = self.coverage() >= self.needed.sum() - families
        return is_enough
