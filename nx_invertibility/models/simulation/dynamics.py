"""What simulating and estimating ask of a model, be it differential equations or matrices.

Arrays have time on their first axis, except `inputs`, which has a row for each unknown input.
Those inputs are straight lines between *knots*, and count from the model's own value: for a
parameter, they are its change.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import SAME_TIME, Floats
from nx_invertibility.models.names import Model
from nx_invertibility.models.simulation.doses import Doses
from nx_invertibility.models.simulation.waveforms import Waveform
from nx_invertibility.wording import listing

NO_INPUTS: Floats = np.empty(0)

_Part = TypeVar("_Part")


class Accuracy(NamedTuple):
    """`absolute` is a share of each state's size.

    An interval that needs more than `steps` steps, or fails otherwise, is halved up to `halvings`
    times.
    """

    relative: float
    absolute: float
    steps: int
    halvings: int


class RunSettings(NamedTuple):
    """What is known of one run. All keys are ids.

    `initial` has the values that replace the model's. With `is_steady`, the run starts where the
    model comes to rest from them. `totals` has the sampling times of each sensor that is the
    integral since its previous sample.
    """

    known: dict[Any, Waveform]
    doses: Doses
    initial: dict[Any, float]
    is_steady: bool
    totals: dict[Any, Floats]


class SharedEquations:
    """What the runs of some `models` have in common, so that it is compiled once.

    The `varying` parameters differ between the runs. They stay symbols in the compiled equations.
    """

    def __init__(self, models: Sequence[Model] = ()) -> None:
        self.runs, self.varying = len(models), set(differing_parameters(models))
        self._parts: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], _Part]) -> _Part:
        """Return what `make` gave when the key first came up."""
        if key not in self._parts:
            self._parts[key] = make()
        part: _Part = self._parts[key]
        return part


def differing_parameters(models: Sequence[Model]) -> list[str]:
    """List the parameters whose value is not the same in all of the models that give one."""
    first: dict[str, float] = {}
    differing = (
        name
        for model in {id(model): model for model in models}.values()
        for name, value in getattr(model, "parameters", {}).items()
        if first.setdefault(name, value) != value
    )
    return list(dict.fromkeys(differing))


@dataclass(frozen=True)
class Trajectory:
    """The states under given inputs. `times` stops short where the integration failed."""

    times: Floats
    states: Floats
    knots: Floats
    inputs: Floats
    # What the dynamics keep of the integration, to linearise it later.
    detail: Any = None

    @property
    def is_complete(self) -> bool:
        return bool(self.times[-1] == self.knots[-1])

    def inputs_at(self, times: Floats) -> Floats:
        """Return the unknown inputs, with one row for each time."""
        values = [np.interp(times, self.knots, row) for row in self.inputs]
        return np.reshape(values, (len(values), len(times))).T


class Discretisation(NamedTuple):
    """The linearised model from each time to the next, for n states, m inputs and p sensors::

        dx[k+1] = transitions[kinds[k]] @ [dx[k]; dw[k]; dw[k+1]]      (distinct steps, n, n + 2m)
        dy[k] = sensors[k] @ [dx[k]; dw[k]]                            (times or 1, p, n + m)

    `sensors` has a single matrix if that holds at all times.
    """

    transitions: Floats
    kinds: NDArray[np.int32]
    sensors: Floats


class Dynamics(ABC):
    """A model with its unknown and known inputs, its sensors and its initial state.

    The integrated state may differ from the model's: `model_states` maps it back. An unknown
    parameter is a state that never changes, so every unknown acts through the initial state. A
    total is a state too, after all others; it is set to 0 just after each of its samples.
    """

    # Whether the model is given by matrices, and whether it is linear in any form.
    is_linear: bool
    is_affine: bool
    state_names: tuple[Any, ...]
    input_names: tuple[Any, ...]
    sensor_names: tuple[Any, ...]
    # The sensors, then the model's other outputs.
    output_names: tuple[Any, ...]
    # Whether each input (column) appears in the equation of each of the model's states (row).
    acts_on: NDArray[np.bool_]
    # The typical size of each integrated state, which sets the absolute error allowed.
    sizes: Floats
    # The times at which earlier trajectories had to be cut, to be linearised accurately.
    refinement: Floats = np.empty(0)

    @abstractmethod
    def initial_state(self, unknowns: Floats, inputs: Floats = NO_INPUTS) -> tuple[Floats, Floats]:
        """Return the state at the start, and its Jacobian with respect to both arguments.

        `inputs` has the first values of the leading inputs. In a run that starts at rest they have
        held those for ever, except for any input under which there would be no rest.
        """

    @abstractmethod
    def advance(self, state: Floats, times: Floats, knots: Floats, inputs: Floats) -> Trajectory:
        """Integrate from ``times[0]``. The knots are among the times, and span them."""

    @abstractmethod
    def discretise(self, trajectory: Trajectory) -> Discretisation:
        """Linearise along a complete trajectory whose times are all knots."""

    @abstractmethod
    def outputs(self, trajectory: Trajectory) -> Floats:
        """Return the values of `output_names`."""

    @abstractmethod
    def rates(self, points: Trajectory) -> Floats:
        """Return the time derivatives at any times and states, which need not be a solution."""

    @abstractmethod
    def jacobians(self, trajectory: Trajectory, rows: NDArray[np.intp]) -> tuple[Floats, ...]:
        """Return stacks of the matrices A, B, C and D at some of a trajectory's times."""

    @abstractmethod
    def model_states(self, states: Floats) -> Floats:
        """Map integrated states, or changes of them, to the model's along the last axis."""

    def sensors(self, trajectory: Trajectory) -> Floats:
        """Return the values of `sensor_names`."""
        return self.outputs(trajectory)[:, : len(self.sensor_names)]

    def state_deviations(self, roots: Floats) -> Floats:
        """Return the model states' standard deviations, from a stack of roots of covariances."""
        own = self.model_states(roots.swapaxes(1, 2))
        return np.asarray(np.sqrt(np.einsum("kji,kji->ki", own, own)))

    def nominal_inputs(self, trajectory: Trajectory) -> Floats:
        """Return the model's own values of the unknown inputs."""
        return np.zeros((len(trajectory.times), len(self.input_names)))

    def require_defined(self, start: Trajectory) -> None:
        """Raise ValueError, naming the formula, if one has no value at the initial state."""
        return None

    def sticking(self, trajectory: Trajectory) -> dict[str, float]:
        """Return the switches that hold the solution, each with its share of the times."""
        return {}

    def domain_fault(self, trajectory: Trajectory) -> str | None:
        """Say where a formula's argument turns clearly negative although it must not."""
        return None

    def forget_mesh(self) -> None:
        """Drop what was learnt from earlier trajectories, before a quite different one."""
        self.refinement = np.empty(0)


def snapped(times: Floats, fixed: Floats, span: float) -> Floats:
    """Move each time onto one of the increasing `fixed` ones, if they differ by rounding."""
    if not len(times):
        return times
    nearest = fixed[nearest_places(times, fixed)]
    # An early time keeps its own precision, however late the last one is.
    rounding = SAME_TIME * np.minimum(span, np.abs(times) + abs(fixed[0]))
    rounding = np.maximum(rounding, 4 * np.spacing(np.abs(times)))
    return np.where(np.abs(times - nearest) <= rounding, nearest, times)


def restarts(totals: dict[Any, Floats], times: Floats, span: float) -> NDArray[np.bool_]:
    """Say for each step between the times (row) whether each total (column) starts it at 0."""
    table = np.zeros((len(times), len(totals)), bool)
    for column, samples in enumerate(totals.values()):
        samples = snapped(samples, times, span)
        table[nearest_places(samples[samples >= times[0]], times), column] = True
    return table[:-1]


def no_rest_error(moving: Sequence[Any]) -> ValueError:
    """Return the error for a model whose states `moving` never settle."""
    return ValueError(
        f"initial='steady' finds no steady state: {listing(moving)} keep{'s' * (len(moving) == 1)} "
        "changing under the known inputs' values at the start. Give the initial values instead."
    )


def nearest_places(times: Floats, fixed: Floats) -> NDArray[np.intp]:
    """Return the position of the nearest of the increasing `fixed` times, for each time."""
    return np.searchsorted((fixed[:-1] + fixed[1:]) / 2, times)


def knot_intervals(knots: Floats, times: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Return each time's interval, and how far into it the time lies, from 0 to 1."""
    intervals = np.clip(np.searchsorted(knots, times) - 1, 0, len(knots) - 2)
    return intervals, (times - knots[intervals]) / np.diff(knots)[intervals]


def sensor_sensitivities(C: Floats, D: Floats, states: Floats, shares: Floats) -> Floats:
    """Combine the states' sensitivities with the inputs' direct effect on the sensors."""
    sensors: Floats = C @ states
    size, count = C.shape[-1], D.shape[-1]
    sensors[..., size : size + count] += D * (1 - shares)[:, None, None]
    sensors[..., size + count :] += D * shares[:, None, None]
    return sensors
