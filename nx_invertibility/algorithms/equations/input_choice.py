"""The largest sets of inputs for which a model's equations are invertible."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np

from nx_invertibility.adapters.prepare import prepare
from nx_invertibility.algorithms.equations.sensor_choice import cheapest_set
from nx_invertibility.algorithms.equations.sensor_problem import SensorProblem, measurable
from nx_invertibility.extras import needs_extra
from nx_invertibility.models.criteria.matroids import greedy_basis
from nx_invertibility.models.criteria.oracle import ModelRank
from nx_invertibility.models.criteria.verdict import in_model_order
from nx_invertibility.models.influence import as_model, influence_graph
from nx_invertibility.models.names import Names
from nx_invertibility.positions import Nodes

with needs_extra("models"):
    import flint


class InputProblem:
    """The choice among `candidates` for inputs, with all nodes given by their ids.

    `fixed` lists the sensors. If it is None, every state and output that is not chosen as an input
    may be measured.
    """

    def __init__(
        self, system: Any, candidates: Nodes | None, sensors: Nodes | None, *, fixes_outputs: bool
    ) -> None:
        self._model = model = as_model(system, "max_invertible_inputs")
        self._names = names = Names(model)
        self.fixed: list[Any] | None = None
        if sensors is not None or (fixes_outputs and names.outputs):
            self.fixed = in_model_order(names, names.sensor_ids(sensors))
        if candidates is None:
            taken = set(self.fixed or ())
            self.candidates = names.inputs or [id for id in names.states if id not in taken]
        else:
            ids = names._each(candidates, names.input_id)
            self.candidates = in_model_order(names, dict.fromkeys(ids))
        self._sensors = measurable(names, ()) if self.fixed is None else self.fixed
        self.network = prepare(
            influence_graph(model, inputs=self.candidates, sensors=self._sensors)
        )
        self._oracle = ModelRank(model, self.candidates, self._sensors)

    def choose(self, by_the_graph: list[Any], *, is_ranking: bool) -> tuple[list[Any], list[Any]]:
        """Return inputs and sensors, starting from the inputs that the graph allows.

        The equations allow no more inputs than the graph does. If `is_ranking`, the answer is the
        longest invertible prefix of `by_the_graph`.
        """
        if self._is_invertible(by_the_graph):
            inputs = by_the_graph
        elif is_ranking:
            inputs = self._longest_prefix(by_the_graph)
        else:
            inputs = in_model_order(self._names, self._largest_set())
        self._oracle.warn_if_linearised()
        sensors = cheapest_set(SensorProblem(self._model, inputs, self.fixed))
        return inputs, in_model_order(self._names, sensors)

    def _longest_prefix(self, ranking: Sequence[Any]) -> list[Any]:
        lengths = range(1, len(ranking))
        length = bisect_left(lengths, True, key=lambda k: not self._is_invertible(ranking[:k]))
        return list(ranking[:length])

    def _largest_set(self) -> list[Any]:
        if self.fixed is not None:
            return self._basis()
        best: list[Any] = []
        for edges, prime in self._oracle.jacobians():
            chosen = self._by_matroid_parity(self._direct_effects(edges), prime, len(best))
            if not self._is_invertible(chosen):  # a rank modulo a prime can be too high
                chosen = self._extended([], [*chosen, *self.candidates])
            best = max(best, chosen, key=len)
        return best

    def _rank(self, inputs: Sequence[Any]) -> int:
        taken = set(inputs) if self.fixed is None else set()
        return self._oracle.rank(inputs, [id for id in self._sensors if id not in taken])

    def _is_invertible(self, inputs: Sequence[Any]) -> bool:
        return self._rank(inputs) == len(inputs)

    def _extended(self, chosen: list[Any], others: Sequence[Any]) -> list[Any]:
        for id in others:
            if id not in chosen and self._is_invertible([*chosen, id]):
                chosen = [*chosen, id]
        return chosen

    def _basis(self) -> list[Any]:
        full_rank = self._rank(self.candidates)
        chosen = greedy_basis(self._rank, self.candidates, full_rank)
        if len(chosen) == full_rank and self._is_invertible(chosen):
            return chosen
        # With piecewise formulas, the greedy pass can commit to a branch of low rank. Deleting
        # inputs as long as the rank stays the same keeps to a branch of the highest rank.
        kept = list(self.candidates)
        for id in reversed(self.candidates):
            if self._rank(fewer := [other for other in kept if other != id]) == full_rank:
                kept = fewer
        return max(self._extended([], chosen), self._extended([], kept), key=len)

    def _by_matroid_parity(
        self, entries: dict[tuple[Any, Any], int], prime: int, to_beat: int
    ) -> list[Any]:
        """Split the states into inputs and sensors, maximising the Jacobian's rank between them.

        If all non-inputs are measured, the rank of that block of the Jacobian J is the system's
        rank. With random factors a (as an input) and b (as a sensor) for each node, the
        skew-symmetric matrix::

            S[i, j] = b[i] J[i, j] a[j] - b[j] J[j, i] a[i]

        has twice the best rank, since each split is a separate term of its Pfaffian. Each node in
        turn then gives up a role that this rank does not need. Return the inputs, or an empty list
        unless there are more than `to_beat`.

        References
        ----------
        Lovász (1979). On determinants, matchings, and random algorithms. Fundamentals of
        Computation Theory.
        """
        ids = list(dict.fromkeys(id for pair in entries for id in pair))
        index = {id: at for at, id in enumerate(ids)}
        as_input, as_sensor = np.random.default_rng(0).integers(1, prime, (2, len(ids))).tolist()
        skew = flint.nmod_mat(len(ids), len(ids), prime)

        def add(pairs: Sequence[tuple[Any, Any]], sign: int) -> None:
            for cause, effect in pairs:
                column, row = index[cause], index[effect]
                term = sign * entries[cause, effect] * as_input[column] * as_sensor[row] % prime
                skew[row, column] += term
                skew[column, row] -= term

        pairs = list(entries)
        add(pairs, 1)
        best = skew.rank()
        if best <= 2 * to_beat:
            return []
        for id in reversed(ids):
            outgoing, incoming = ([pair for pair in pairs if pair[end] == id] for end in (0, 1))
            if outgoing and incoming:
                add(outgoing, -1)
                dropped = outgoing
                if skew.rank() < best:
                    add(outgoing, 1)
                    add(dropped := incoming, -1)
                pairs = [pair for pair in pairs if pair not in dropped]
        causes = {cause for cause, _ in pairs}
        echelon, rank = skew.rref()
        pivots = (next(at for at in range(len(ids)) if echelon[row, at]) for row in range(rank))
        chosen = causes.intersection(ids[at] for at in pivots)
        return [id for id in self.candidates if id in chosen]

    def _direct_effects(self, edges: list[tuple[int, int, int]]) -> dict[tuple[Any, Any], int]:
        """Return the Jacobian's entries from each candidate to other states and to outputs."""
        states = self._names.states
        ids = [*states, *self.candidates, *self._sensors]
        is_state, is_candidate = set(states).__contains__, set(self.candidates).__contains__
        # A state that is also an input or a sensor appears twice in `ids`. Use its first entry
        # only.
        return {
            (ids[cause], ids[effect]): residue
            for cause, effect, residue in edges
            if residue
            and is_candidate(ids[cause])
            and ids[cause] != ids[effect]
            and all(node < len(states) or not is_state(ids[node]) for node in (cause, effect))
        }
