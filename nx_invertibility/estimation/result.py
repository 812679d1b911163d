"""What a reconstruction returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.data.clock import Clock, time_texts
from nx_invertibility.estimation.measurements import Measurements
from nx_invertibility.extras import data_frame, needs_extra
from nx_invertibility.files.output import write_table
from nx_invertibility.node_set import JsonDict, Node
from nx_invertibility.positions import Nodes
from nx_invertibility.wording import html_table, labelled, listing, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

# A standard deviation: one number, or an array with one for each value.
Level: TypeAlias = Any

_WORST_RUNS = 3
# In JSON, these stand with each of several runs alone, and these with the whole too.
_OF_A_RUN = (
    "times",
    "inputs",
    "states",
    "outputs",
    "input_std",
    "state_std",
    "residuals",
    "outliers",
)
_OWN = (*_OF_A_RUN, "dates", "noise", "misfit", "uncertainty", "estimates", "estimate_std")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconstruction:
    """The estimated inputs, and the model's course under them; from `reconstruct_inputs`.

    Attributes
    ----------
    times : numpy.ndarray
        The grid. It holds every time of the data, and usually more. A steady state is at infinity.
    inputs : dict
        Each input's estimate on the grid, with straight lines in between. For a state or a
        reaction it is the added term, for a parameter its whole value.
    states, outputs : dict
        The course on the grid. `outputs` has what was measured, then the model's other outputs.
    input_std, state_std : dict
        The standard deviation of each input and state on the grid. The 95% band is 1.96 of them
        to either side. It holds if these inputs are invertible and the rest of the model is right.
    uncertainty : dict
        For each input, the root mean square of `input_std` over that of the estimate.
    estimates, estimate_std : dict
        The value and the standard deviation of each entry of ``unknown``.
    warnings : list of str
        The reasons not to trust this estimate. Each was also issued as a warning.
    warning_codes : list of str
        The code of each, which stays the same from one release to the next.

        .. versionadded:: 0.3.0
    penalty : str
        As it was asked for.
    priors : dict
        For each input, the prior or penalty that it got: with "auto", the one that was chosen.
        `locate_inputs` gives "proportional" to a reaction that errs by a constant factor.

        .. versionadded:: 0.3.0
    size, timescale : dict
        For each input, the root mean square and the time scale of a smooth or rough prior. Steps
        and pulses have their typical height as the size. Both are empty for the two penalties.
    alpha : float
        The weight of the penalty, given or chosen.
    input_weights : dict
        The factor by which each input is multiplied in the penalty. For "derivative" and "norm"
        it is a power of ten, and 1 for all where the inputs are of like size.
    noise : dict
        Each sensor's standard deviation: a number, or an array in the shape of its data.
    noise_estimated : bool
        Whether any of `noise` was estimated from the data.
    noise_model : dict
        Each sensor's family of noise, given or chosen.

        .. versionadded:: 0.3.0
    outliers : dict
        For each sensor that has any, the times of the values that were left out.

        .. versionadded:: 0.3.0
    residual_checks : dict
        For each sensor, the codes of the tests that its residuals fail.

        .. versionadded:: 0.3.0
    residuals : dict
        For each sensor, the data less the model, in the shape of the data; NaN at a gap.
    misfit : float
        The root mean square of the residuals over the noise. At the noise level it is 1.
    at_noise_level : bool
        For the two penalties, whether `misfit` is 1; where `alpha` was not given, False means
        that none achieves it. For the priors, whether it is no further above 1 than chance allows
        and, if the noise is estimated, the residuals have no long runs of one sign.
    experiments : dict
        For several runs, each one's reconstruction by its name; empty for a single run. The whole
        then has what they share, and each sensor's median `noise`, but no courses or residuals;
        with shared inputs it has `times`, `inputs` and `input_std`.
        A run has its own `misfit`, and the warnings of the whole.

        .. versionadded:: 0.3.0
    status : str
        How the solver converged: ``"Solve_Succeeded"``, or ``"Solved_To_Acceptable_Level"`` where
        its last steps were short against the bands but brought no more gain.

    See Also
    --------
    reconstruct_inputs

    Examples
    --------
    >>> model = nxi.OdeModel({"x": "0"}, initial={"x": 0})
    >>> result = nxi.reconstruct_inputs(model, "x", [0, 1, 2], {"x": [0, 3, 6]}, noise=1, alpha=1)
    >>> result
    <Reconstruction of x from x: alpha 1, misfit 0.00>
    >>> result.inputs["x"][[0, -1]].round(6)
    array([3., 3.])
    """

    times: Floats
    inputs: dict[Node, Floats]
    states: dict[Node, Floats]
    outputs: dict[Node, Floats]
    alpha: float
    penalty: str
    priors: dict[Node, str]
    input_weights: dict[Node, float]
    noise: dict[Node, Level]
    noise_estimated: bool
    noise_model: dict[Node, str]
    outliers: dict[Node, Floats]
    residuals: dict[Node, Floats]
    residual_checks: dict[Node, list[str]]
    misfit: float
    at_noise_level: bool
    status: str
    input_std: dict[Node, Floats]
    state_std: dict[Node, Floats]
    uncertainty: dict[Node, float]
    estimates: dict[Node, float]
    estimate_std: dict[Node, float]
    size: dict[Node, float]
    timescale: dict[Node, float]
    warnings: list[str]
    warning_codes: list[str]
    experiments: "dict[Node, Reconstruction]" = field(default_factory=dict)
    _measurements: Measurements
    _without_inputs: dict[Any, Floats]
    _size_classes: dict[Any, float]
    _display_names: dict[Any, str]
    _bounds: dict[Any, tuple[float, float]]
    _clock: Clock | None = None
    _censoring: NDArray[np.int8] | None = None  # in the shape of the measurements' values
    _is_outlier: NDArray[np.bool_] | None = None  # likewise

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """A pickle of an earlier version lacks the later attributes; there they are empty."""
            if name in self.__dataclass_fields__:
                return [] if name in ("warnings", "warning_codes") else {}
            raise AttributeError(f"A Reconstruction has no attribute {name!r}.")

    def plot(self, *, states: bool | Nodes = False) -> "Figure":
        """Draw the data against the model, and the estimates with their 95% bands.

        Parameters
        ----------
        states : bool, name or iterable of names
            States to draw too, with their bands. True means all that were not measured.

        Returns
        -------
        matplotlib.figure.Figure
            Its ``axes`` are one for each sensor, then one for each input and each such state.

        Raises
        ------
        ImportError
            Without the ``plot`` extra.
        """
        with needs_extra("plot"):
            from nx_invertibility.estimation.figure import draw_reconstruction

        return draw_reconstruction(self, states)

    def to_dict(self) -> JsonDict:
        """Return the attributes in JSON's types: names as strings, a gap or infinity as None.

        Where the data had dates or clock times, ``dates`` has those of `times` as text.
        """
        plain = {name: as_json(value) for name, value in vars(self).items() if name[0] != "_"}
        if self.experiments:
            runs = {str(name): run.to_dict().items() for name, run in self.experiments.items()}
            shared = {name: one for name, one in plain.items() if one or name not in _OF_A_RUN}
            return shared | {
                "experiments": {
                    name: {key: value for key, value in items if key in _OWN}
                    for name, items in runs.items()
                }
            }
        return plain | ({"dates": self._clock.texts(self.times)} if self._clock else {})

    def to_frame(self) -> "DataFrame":
        """Return a row for each time: inputs, states, other outputs, then standard deviations.

        Where the data had dates or durations, these are the index and ``time`` is a column. It
        needs the ``pandas`` extra. Several runs stand below each other, under an index of their
        names and the times.

        .. versionadded:: 0.3.0
        """
        if self.experiments:
            return runs_below_each_other(self.experiments)
        if self._clock is None:
            return data_frame("time", self.times, dict(self._courses()))
        columns = dict([("time", self.times), *self._courses()])
        return data_frame(self._clock.heading, self._clock.index(self.times), columns)

    def __repr__(self) -> str:
        inputs, sensors = (
            printable(", ".join(map(str, ids))) for ids in (self._places, self.noise)
        )
        if not inputs:
            return f"<Reconstruction without inputs from {sensors}: misfit {self.misfit:.2f}>"
        prior = f"alpha {self.alpha:.3g}"
        if self.size:
            prior = f"{listing(dict.fromkeys(self.priors.values()) or ['smooth'])} prior"
        sensors += f" in {len(self.experiments)} experiments" * bool(self.experiments)
        return f"<Reconstruction of {inputs} from {sensors}: {prior}, misfit {self.misfit:.2f}>"

    def __str__(self) -> str:
        rows = self._rows()
        lines = (printable(f"{head}: {text}") for head, text in rows.items())
        return "\n".join([self._headline(), *lines])

    def _repr_html_(self) -> str:
        rows = {head: [text] for head, text in self._rows().items()}
        return html_table(self._headline(), rows | {"Warnings": self.warnings})

    @property
    def _places(self) -> list[Any]:
        return list(self.inputs or self.priors)

    def _courses(self) -> list[tuple[Any, Floats]]:
        return [
            *((f"input on {name}", values) for name, values in self.inputs.items()),
            *(self.states | self.outputs).items(),
            *((f"std of input on {name}", values) for name, values in self.input_std.items()),
            *((f"std of {name}", values) for name, values in self.state_std.items()),
        ]

    def _label(self, id: Any) -> str:
        return labelled(id, self._display_names)

    def _size_class(self, name: Any) -> Any:
        """Inputs of one class are comparable in size."""
        return self._size_classes.get(name, self.input_weights[name])

    def _prior_text(self, id: Any) -> str:
        family, size = self.priors.get(id, "smooth"), self.size[id]
        if family == "proportional":
            return f"{id} is off by a constant factor"
        if id not in self.timescale:
            return f"{id} has {family} of about {size:.3g}"
        timescale = self.timescale[id]
        return f"{id} is {family}, with the size {size:.3g} and the time scale {timescale:.3g}"

    def _headline(self) -> str:
        lead = "Estimated the inputs" if self._places else "Ran the model without inputs"
        if self.experiments:
            alike = ", with one course for all" * bool(self.inputs)
            return f"{lead} in {len(self.experiments)} experiments{alike}."
        first, last = time_texts(self._clock, self.times[[0, -1]])
        return f"{lead} at {len(self.times)} times from {first} to {last}."

    def _rows(self) -> dict[str, str]:
        levels = (f"{self._label(name)} {_range(level)}" for name, level in self.noise.items())
        rows = {f"Noise ({'estimated' if self.noise_estimated else 'given'})": ", ".join(levels)}
        if others := {id: name for id, name in self.noise_model.items() if name != "normal"}:
            rows["Noise model"] = ", ".join(
                f"{self._label(id)} {name}" for id, name in others.items()
            )
        if self.size:
            rows["Prior"] = "; ".join(map(self._prior_text, self.size))
        elif self._places:
            rows["Alpha"] = f"{self.alpha:.3g} ({self.penalty} penalty)"
        rows |= {"Misfit": f"{self.misfit:.2f} times the noise", "Solver": self.status}
        for name, values in self.inputs.items():
            band = f", typically ± {np.median(self.input_std[name]):.2g}" if self.input_std else ""
            (peak,) = time_texts(self._clock, self.times[[np.abs(values).argmax()]])
            rows[f"Input on {self._label(name)}"] = (
                f"from {values.min():.3g} to {values.max():.3g}, strongest at time {peak}{band}"
            )
        rows |= self._rows_of_runs()
        for name, value in self.estimates.items():
            head = "Initial value of" if name in self.states else "Value of"
            rows[f"{head} {self._label(name)}"] = f"{value:.4g} ± {self.estimate_std[name]:.2g}"
        return rows

    def _rows_of_runs(self) -> dict[str, str]:
        """Name the runs that stand out, so that the text is as short for a hundred as for two."""
        runs, rows = self.experiments, {}
        for id in self._places if runs and not self.inputs else ():
            peaks = {name: np.abs(run.inputs[id]).max() for name, run in runs.items()}
            values, bands = (
                np.concatenate([getattr(run, part)[id] for run in runs.values()])
                for part in ("inputs", "input_std")
            )
            rows[f"Input on {self._label(id)}"] = (
                f"from {values.min():.3g} to {values.max():.3g}, strongest in experiment "
                f"{run_name(max(peaks, key=peaks.__getitem__))}, typically ± {np.median(bands):.2g}"
            )
        for id in next(iter(runs.values())).estimates if runs else ():
            if id not in self.estimates:
                own, bands = np.transpose(
                    [(one.estimates[id], one.estimate_std[id]) for one in runs.values()]
                )
                rows[f"Initial value of {self._label(id)}"] = (
                    f"from {own.min():.4g} to {own.max():.4g}, typically ± {np.median(bands):.2g}"
                )
        if worst := sorted(runs, key=lambda name: -runs[name].misfit)[:_WORST_RUNS]:
            rows["Largest misfits"] = ", ".join(
                f"{runs[one].misfit:.2f} in {run_name(one)}" for one in worst
            )
        return rows


def run_name(name: Any) -> str:
    """Write the name of a run, which may be a dose with many digits."""
    return f"{name:.4g}" if isinstance(name, float) else printable(str(name))


def runs_below_each_other(runs: Mapping[Any, Any]) -> "DataFrame":
    """Join the frames of several runs' results, under an index of their names."""
    frames = [run.to_frame() for run in runs.values()]
    import pandas as pd

    # pandas would take a tuple for several levels of an index.
    keys = [str(name) if isinstance(name, tuple) else name for name in runs]
    return pd.concat(frames, keys=keys, names=["experiment"])


def _range(levels: Any) -> str:
    low, high = np.nanmin(levels), np.nanmax(levels)
    return f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"


def as_json(value: Any) -> Any:
    """Return mappings, arrays and numbers in JSON's types."""
    if isinstance(value, Mapping):
        return {str(name): as_json(entry) for name, entry in value.items()}
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    return None if isinstance(value, float) and not np.isfinite(value) else value


def write_estimates(path: str | os.PathLike[str], result: Reconstruction) -> None:
    """Write the table of `Reconstruction.to_frame` to a file, without needing pandas."""
    if not result.experiments:
        write_table(path, *_table(result))
        return
    tables = {name: _table(run) for name, run in result.experiments.items()}
    header = list(dict.fromkeys(title for titles, _ in tables.values() for title in titles))
    rows = []
    for name, (titles, lines) in tables.items():
        cells = (dict(zip(titles, line, strict=True)) for line in lines)
        rows += [[str(name), *(line.get(title, "") for title in header)] for line in cells]
    write_table(path, ["experiment", *header], rows)


def _table(result: Reconstruction) -> tuple[Sequence[Any], list[list[Any]]]:
    header, values = zip(("time", result.times), *result._courses(), strict=True)
    rows = np.column_stack(values).tolist()
    if (clock := result._clock) is not None:
        header = (clock.heading, *header)
        rows = [[text, *row] for text, row in zip(clock.texts(result.times), rows, strict=True)]
    return header, rows
