"""Validation of the arguments that many functions share: seeds, counts and time limits."""

import math
import random
import time
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np

Seed: TypeAlias = (
    int
    | np.random.Generator
    | np.random.SeedSequence
    | np.random.RandomState
    | random.Random
    | None
)


def random_generator(seed: Seed) -> np.random.Generator:
    """Return NumPy's generator for any seed that NumPy or NetworkX takes."""
    if isinstance(seed, random.Random):
        return np.random.default_rng(seed.getrandbits(128))
    if isinstance(seed, np.random.RandomState):
        return np.random.default_rng(int.from_bytes(seed.bytes(16)))
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"seed must be a non-negative integer, a random generator or None, not {seed!r}."
        ) from None


def random_key(seed: Seed) -> int:
    """Return the 64-bit key from which the sampling kernel derives its random numbers."""
    return int(random_generator(seed).integers(2**64, dtype=np.uint64))


def positive_integer(name: str, value: object) -> int:
    """Validate that the argument `name` is an integer of at least 1, and return it as an int."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < 1:
        raise ValueError(f"{name} must be at least 1, not {value}.")
    return int(value)


def deadline_after(time_limit: object) -> float:
    """Validate a `time_limit` in seconds, and return the `time.monotonic` at which it ends."""
    if time_limit is None:
        return math.inf
    if (
        isinstance(time_limit, bool)
        or not isinstance(time_limit, Real)
        or not float(time_limit) >= 0
    ):
        raise ValueError(f"time_limit is a number of seconds, at least 0, not {time_limit!r}.")
    return time.monotonic() + float(time_limit)
