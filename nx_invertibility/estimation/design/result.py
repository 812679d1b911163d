"""What predicting the error, and choosing sensors for it, return."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.result import Level, as_json, run_name, runs_below_each_other
from nx_invertibility.extras import data_frame, needs_extra
from nx_invertibility.node_set import JsonDict, Node, json_nodes
from nx_invertibility.wording import counted, html_table, listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

# From this error on, the text says how to lower it.
_POOR = 0.5
_NOTHING_LEARNT = 0.99
_RUNNERS_UP = 3
_OF_A_RUN = "error", "errors", "times", "input_std", "estimate_std", "noise"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ErrorPrediction:
    """How well sensors would determine the inputs; from `predict_error` and `best_sensor_set`.

    Attributes
    ----------
    sensors : frozenset
        The ids of the sensors.
    error : float
        The root of the mean, over the inputs and over the span, of the posterior variance divided
        by the square of `size`. 0 is perfect, and 1 means that nothing is learnt.
    errors : dict
        The same for each input.
    times : numpy.ndarray
        The grid. It holds the start, every time of a sample, and usually more.
    input_std : dict
        Each input's posterior standard deviation on the grid, in its own units.
    estimate_std : dict
        That of each entry of ``unknown``.
    singular_values : numpy.ndarray
        The leading ones of the map from the inputs, in units of their prior, to the samples, in
        units of their noise; largest first. Each one above 1 is a pattern that the data determine.
    invertible : bool
        Whether exact data would determine the inputs, by the model's equations.
    unstable_zeros : numpy.ndarray
        For a linear, invertible system, the slowest transmission zeros in the right half-plane.
        In discrete time, ``log(z) / dt`` for the zeros z outside the unit circle.
    size, timescale, noise : dict
        What was given or assumed: by input, and the standard deviation by sensor.
    assumptions, warnings : list of str
        Those assumptions in words, and the reasons for care. Both are part of the text.
    warning_codes : list of str
        The code of each of the `warnings`.

        .. versionadded:: 0.3.0
    experiments : dict
        For several runs, each one's prediction by its name; empty for a single run. The whole has
        `times` and `input_std` only if the inputs are shared, and an array of `noise` goes through
        the runs in turn. A run has its own errors, and the rest as in the whole.

        .. versionadded:: 0.3.0
    method : str or None
        How the sensors were chosen: ``"exhaustive"``, or ``"greedy"`` with exchanges. This and
        the following are None or empty after `predict_error`.
    ranking : dict
        For every candidate, by how much it lowers the error when it joins the (other) chosen
        sensors; largest first.
    error_by_count : dict
        The error by the number of sensors, as the least useful chosen one is dropped, or the most
        useful candidate is added, one after the other.
    error_with_all : float or None
        The error if every candidate were measured.
    cost : float or None
        What the sensors cost, without the required ones, if costs were given.

    See Also
    --------
    predict_error, best_sensor_set

    Examples
    --------
    >>> chain = nxi.OdeModel({"a": "1 - a", "b": "a - b"}, initial={"a": 1, "b": 1})
    >>> result = nxi.predict_error(chain, "a", "b", range(21))
    >>> result
    <ErrorPrediction for a from b: error 0.12>
    >>> result.timescale, result.noise
    ({'a': 4.0}, {'b': 0.02})
    """

    sensors: frozenset[Node]
    error: float
    errors: dict[Node, float]
    times: Floats
    input_std: dict[Node, Floats]
    estimate_std: dict[Node, float]
    singular_values: Floats
    invertible: bool
    unstable_zeros: NDArray[np.complex128]
    size: dict[Node, float]
    timescale: dict[Node, float]
    noise: dict[Node, Level]
    assumptions: list[str]
    warnings: list[str]
    warning_codes: list[str]
    experiments: "dict[Node, ErrorPrediction]" = field(default_factory=dict)
    method: str | None = None
    ranking: dict[Node, float] = field(default_factory=dict)
    error_by_count: dict[int, float] = field(default_factory=dict)
    error_with_all: float | None = None
    cost: float | None = None
    _display_names: dict[Any, str]

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """A pickle of version 0.2.0 lacks these."""
            if name in ("warning_codes", "experiments"):
                return [] if name == "warning_codes" else {}
            raise AttributeError(f"An ErrorPrediction has no attribute {name!r}.")

    def plot(self) -> "Figure":
        """Draw the error over time and the spectrum; after a choice, also what led to it.

        Returns
        -------
        matplotlib.figure.Figure
            Its ``axes`` show `input_std` over `size`, and `singular_values`. After
            `best_sensor_set`, `error_by_count` and the top of `ranking` come before them.

        Raises
        ------
        ImportError
            Without the ``plot`` extra.
        """
        with needs_extra("plot"):
            from nx_invertibility.estimation.design.figure import draw_prediction

        return draw_prediction(self)

    def to_dict(self) -> JsonDict:
        """Return the attributes in JSON's types: keys as strings, and a zero as two numbers."""
        return {name: as_json(value) for name, value in self._plain().items() if name[0] != "_"}

    def to_frame(self) -> "DataFrame":
        """Return a row for each of `times`, with each input's standard deviation.

        It needs the ``pandas`` extra. Several runs stand below each other, under an index of their
        names and the times.

        .. versionadded:: 0.3.0
        """
        if self.experiments:
            return runs_below_each_other(self.experiments)
        columns = {f"std of input on {id}": values for id, values in self.input_std.items()}
        return data_frame("time", self.times, columns)

    def _plain(self) -> dict[str, Any]:
        zeros = [[zero.real, zero.imag] for zero in self.unstable_zeros.tolist()]
        plain = {name: value for name, value in vars(self).items() if name != "experiments"}
        plain |= {"sensors": json_nodes(self.sensors), "unstable_zeros": zeros}
        runs = {
            name: {key: getattr(run, key) for key in _OF_A_RUN}
            for name, run in self.experiments.items()
        }
        return plain | ({"experiments": runs} if runs else {})

    def __repr__(self) -> str:
        inputs, sensors = (listing(ids, "") for ids in (self.errors, self.sensors))
        return f"<ErrorPrediction for {inputs} from {sensors}: error {self.error:.2g}>"

    def __str__(self) -> str:
        rows = self._rows()
        assumed = [f"  {line}" for line in rows.pop("Assumed")]
        lines = [line for lines in rows.values() for line in lines]
        return "\n".join([self._headline(), *lines, "Assumed:", *assumed])

    def _repr_html_(self) -> str:
        return html_table(self._headline(), self._rows())

    def _label(self, id: Any) -> str:
        return f"{id} ({self._display_names[id]})" if id in self._display_names else str(id)

    def _headline(self) -> str:
        sensors = listing(self.sensors, most=30, write=self._label)
        return (
            f"Predicted error {self.error:.2g} with {sensors} (0 is perfect, 1 is nothing learnt)."
        )

    def _rows(self) -> dict[str, list[str]]:
        return {
            "Inputs": list(map(self._input_line, self.errors)),
            "Unknown values": [
                f"{self._label(id)} would be known to ± {deviation:.2g}."
                for id, deviation in self.estimate_std.items()
            ],
            "Choice": self._choice_lines(),
            "Take care": self.warnings + self._advice(),
            "Assumed": self.assumptions,
        }

    def _input_line(self, id: Any) -> str:
        lead = f"Input on {self._label(id)}: error {self.errors[id]:.2g}"
        if self.errors[id] > _NOTHING_LEARNT:
            return f"{lead}; these data would say next to nothing about it."
        runs = {None: self} if self.input_std else self.experiments
        name = max(runs, key=lambda name: runs[name].input_std[id].max())
        deviations, where = (
            runs[name].input_std[id],
            "" if name is None else f" in experiment {run_name(name)}",
        )
        return (
            f"{lead}, or ± {self.errors[id] * self.size[id]:.2g}; at worst "
            f"± {deviations.max():.2g}, at time {runs[name].times[deviations.argmax()]:g}{where}."
        )

    def _choice_lines(self) -> list[str]:
        if self.method is None:
            return []
        how = (
            "by trying all sets"
            if self.method == "exhaustive"
            else "greedily and with exchanges, so a better set may exist"
        )
        price = "" if self.cost is None else f" The cost is {self.cost:.12g}."
        lines = [f"Chosen among {counted(len(self.ranking), 'candidate')} {how}.{price}"]
        others = [id for id in self.ranking if id not in self.sensors]
        if others:
            offers = [
                f"{self.error - self.ranking[id]:.2g} with {self._label(id)}"
                for id in others[:_RUNNERS_UP]
            ]
            lines.append(
                f"One more sensor would give {listing(offers, 'or')}; "
                f"all together {self.error_with_all:.2g}."
            )
        return lines

    def _advice(self) -> list[str]:
        poor = [id for id, error in self.errors.items() if error > _POOR]
        if not poor:
            return []
        if self.error_with_all is None:
            remedy = "Try other or more sensors (best_sensor_set), less noise, or more samples."
        elif self.error_with_all > _POOR:
            remedy = (
                "No candidates change that: it takes less noise, more samples or other sensors."
            )
        else:
            remedy = "Allow more sensors, lower the noise, or take more samples."
        inputs = listing(poor, write=self._label)
        return [f"More than half of the input on {inputs} stays undetermined. {remedy}"]
