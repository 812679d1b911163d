"""A Dask plugin that keeps a study's network on every worker of a cluster.

Scattered data would be lost with the workers that hold it, and Dask's memory manager can drop a
task's result from a worker between two chunks. A plugin persists, and also reaches workers that
join or restart later. This module is separate because importing it needs Dask.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

from distributed import WorkerPlugin, get_worker

from nx_invertibility.studies.trials import Chunk, Trials


class _Holder(WorkerPlugin):  # type: ignore[misc]
    def __init__(self, trials: Trials) -> None:
        self.trials = trials


class HeldTrials:
    """A handle that is sent with each chunk, in place of the network."""

    def __init__(self) -> None:
        self.name = f"nx-invertibility-{uuid4().hex}"

    def count(self, chunk: Chunk) -> list[int]:
        """Count a chunk's invertible samples, using this worker's copy of the trials."""
        holder: _Holder = get_worker().plugins[self.name]
        return holder.trials.count(chunk)


@contextmanager
def on_every_worker(client: Any, trials: Trials) -> Iterator[HeldTrials]:
    """Send the trials to each worker once, and free them after the block."""
    held = HeldTrials()
    try:
        client.register_plugin(_Holder(trials), name=held.name)
        yield held
    finally:
        # A worker or scheduler that is gone has nothing left to free.
        with suppress(OSError, KeyError, ValueError):
            client.unregister_worker_plugin(held.name)
