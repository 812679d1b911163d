"""Runs the chunks of a study, in this process or on joblib's workers."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import islice
from typing import Any

from nx_invertibility.errors import ignoring_warnings
from nx_invertibility.extras import needs_extra
from nx_invertibility.studies.trials import Chunk, EnsembleTrials, Trials

with needs_extra("studies"):
    import joblib

_SECONDS_TO_CONNECT = 10
_CHUNKS_PER_WORKER = 16


def counted_chunks(
    trials: Trials, chunks: Iterable[Chunk], n_jobs: int | None
) -> Generator[tuple[Chunk, list[int]], None, None]:
    """Yield each chunk with its counts, in order."""
    if n_jobs is not None and (isinstance(n_jobs, bool) or n_jobs != int(n_jobs) or n_jobs == 0):
        raise ValueError(f"The number of jobs cannot be {n_jobs!r}. Give 1 or more, or -1 for all.")
    workers = joblib.effective_n_jobs(joblib.Parallel(n_jobs).n_jobs)
    if workers == 1:
        yield from (_count(trials, chunk) for chunk in chunks)
        return
    if not joblib.parallel.get_active_backend()[0].supports_return_generator:
        yield from _counted_in_batches(trials, iter(chunks), workers)
        return
    parallel = joblib.Parallel(n_jobs, return_as="generator")
    with _shared(trials) as shared:
        results = parallel(joblib.delayed(_count)(shared, chunk) for chunk in chunks)
        try:
            for result in results:  # noqa: UP028 (yield from would close it before the filter)
                yield result
        finally:
            with ignoring_warnings(".*adjusting the input task iterator"):
                results.close()


def _counted_in_batches(
    trials: Trials, chunks: Iterator[Chunk], workers: int
) -> Iterator[tuple[Chunk, list[int]]]:
    """Run chunks in batches, for a backend like "multiprocessing" that cannot stream results."""
    sent: Any = trials
    if isinstance(trials, EnsembleTrials):  # its function may be a lambda, which cannot pickle
        sent = joblib.wrap_non_picklable_objects(trials, keep_wrapper=False)
    with joblib.Parallel(workers) as parallel:
        while batch := list(islice(chunks, _CHUNKS_PER_WORKER * workers)):
            yield from parallel(joblib.delayed(_count)(sent, chunk) for chunk in batch)


def _count(trials: Any, chunk: Chunk) -> tuple[Chunk, list[int]]:
    return chunk, trials.count(chunk)


def _shared(trials: Trials) -> AbstractContextManager[Any]:
    """Send the trials to the workers of a Dask cluster, if one is used.

    For local workers, joblib itself shares large arrays.
    """
    client = getattr(joblib.parallel.get_active_backend()[0], "client", None)
    if not hasattr(client, "register_plugin"):
        return nullcontext(trials)
    from nx_invertibility.studies.dask_plugin import on_every_worker

    return on_every_worker(client, trials)


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Send the block's work to the Dask scheduler at this address, if there is one."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ModuleNotFoundError as error:
        raise ImportError("A cluster needs Dask. Run: pip install distributed") from error
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise OSError(f"No Dask scheduler answers at {address!r}: {error}") from error
    with client, joblib.parallel_config(backend="dask"):
        yield
