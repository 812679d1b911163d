"""The options that predicting and choosing share, checked and keyed by id."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Self

import numpy as np

from nx_invertibility.arrays import Floats, finite_number, real_numbers
from nx_invertibility.estimation.data.runs import about
from nx_invertibility.models.names import Names
from nx_invertibility.wording import listing


@dataclass(frozen=True)
class Options:
    """Each mapping holds only what the user gave.

    A sensor's noise is one number, or has one for each time of each run in turn. That is NaN where
    the sensor is not read, and 0 in a run that leaves it to the relative noise.
    """

    noise: dict[Any, Floats]
    relative_noise: dict[Any, float]
    size: dict[Any, float]
    timescale: dict[Any, float]

    @classmethod
    def of(
        cls,
        names: Names,
        inputs: Sequence[Any],
        sensors: Sequence[Any],
        runs: Mapping[Any, tuple[Floats, Any]],
        *,
        noise: Any,
        relative_noise: Any,
        size: Any,
        timescale: Any,
    ) -> Self:
        """`runs` has each run's times and its own noise, by its name."""

        def for_inputs(what: str, given: Any) -> dict[Any, float]:
            values = _by_id(what, given, inputs, names.input_id)
            if others := [id for id in values if id not in inputs]:
                raise ValueError(f"{what} names {others[0]!r}, which is not among the inputs.")
            return {id: positive_number(what, value) for id, value in values.items()}

        def stated(given: Any, times: Floats) -> dict[Any, Any]:
            if len(sensors) == 1 and np.shape(given) == times.shape:
                return {sensors[0]: given}
            # Levels of other sensors are let through, so that one table serves every set.
            return _by_id("noise", given, sensors, names.sensor_id)

        by_run = []
        for name, (times, own) in runs.items():
            with about(name):
                given = stated(noise, times) | stated(own, times)
                by_run.append({id: _at_each_time(id, one, times) for id, one in given.items()})
        ids, counts = dict.fromkeys(chain(*by_run)), [len(times) for times, _ in runs.values()]
        levels = {id: _joined(id, [run.get(id, 0.0) for run in by_run], counts) for id in ids}
        shares = _by_id("relative_noise", relative_noise, sensors, names.sensor_id)
        is_for_the_rest = (noise is None or hasattr(noise, "items")) and not hasattr(
            relative_noise, "items"
        )
        if (
            both := [id for id, own in levels.items() if id in shares and own.all()]
        ) and not is_for_the_rest:
            raise ValueError(
                f"noise and relative_noise both apply to {listing(both)}. Give one of them."
            )
        return cls(
            levels,
            {id: positive_number("relative_noise", share) for id, share in shares.items()},
            for_inputs("size", size),
            for_inputs("timescale", timescale),
        )


def positive_number(what: str, given: object) -> float:
    """Return one finite number above zero."""
    value = finite_number(what, given)
    if value <= 0:
        raise ValueError(f"{what} must be above zero, not {value:g}.")
    return value


def _by_id(
    what: str, given: Any, ids: Sequence[Any], id_of: Callable[[Any], Any]
) -> dict[Any, Any]:
    """Read one value for all, one for each in order, or a mapping."""
    if given is None:
        return {}
    if hasattr(given, "items"):
        values: dict[Any, Any] = {}
        for name, value in given.items():
            if (id := id_of(name)) in values:
                raise ValueError(f"{what} gives {id!r} two values, under two names. Keep one.")
            values[id] = value
        return values
    numbers = real_numbers(what, given)
    if numbers.ndim and len(numbers) != len(ids):
        raise ValueError(
            f"{what} has {len(numbers)} values for {listing(ids)}. Give one number, one for each, "
            "or a mapping."
        )
    return dict(zip(ids, numbers, strict=True)) if numbers.ndim else dict.fromkeys(ids, numbers)


def _at_each_time(sensor: Any, given: Any, times: Floats) -> Floats:
    levels = real_numbers(f"The noise of {sensor!r}", given)
    if levels.shape not in ((), times.shape):
        raise ValueError(
            f"The noise of {sensor!r} has the shape {levels.shape}, but there are {len(times)} "
            "times. Give one number, or one for each time."
        )
    if (is_bad := ~(np.isnan(levels) | (np.isfinite(levels) & (levels > 0)))).any():
        raise ValueError(
            f"noise is a standard deviation and must be above zero, but for {sensor!r} it is "
            f"{levels[is_bad][0]:g}."
        )
    return levels


def _joined(sensor: Any, by_run: list[Any], counts: list[int]) -> Floats:
    levels = np.concatenate([np.broadcast_to(*pair) for pair in zip(by_run, counts, strict=True)])
    if np.isnan(levels).all():
        raise ValueError(
            f"The noise of {sensor!r} is NaN at every time. Give a standard deviation above zero, "
            "or leave that sensor out."
        )
    is_one_number = not any(map(np.ndim, by_run)) and (levels == levels[0]).all()
    return np.asarray(levels[0]) if is_one_number else levels
