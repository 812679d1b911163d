"""`invertibility_probability`: how often is a random choice of inputs and sensors invertible?"""

import math
from collections import Counter
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

from tqdm.auto import tqdm

from nx_invertibility.adapters.prepare import Graph
from nx_invertibility.algorithms.preparation import is_model, prepare
from nx_invertibility.arguments import Seed, positive_integer, random_key
from nx_invertibility.extras import needs_extra
from nx_invertibility.studies.trials import (
    Degree,
    EnsembleTrials,
    Inputs,
    NetworkTrials,
    Scheme,
    Sensors,
    Trials,
    checked_sizes,
)
from nx_invertibility.studies.workers import counted_chunks

if TYPE_CHECKING:
    from pandas import DataFrame

_NORMAL_QUANTILE = NormalDist().inv_cdf(0.975)


class Estimate(NamedTuple):
    """The estimated probability `rho` for `size` inputs, with its 95% confidence interval."""

    size: int
    rho: float
    low: float
    high: float
    samples: int


def invertibility_probability(
    G: Graph | Callable[..., Graph],
    sizes: int | Iterable[int],
    *,
    inputs: Inputs = "uniform",
    sensors: Sensors = "uniform",
    degree: Degree | None = None,
    samples: int = 100,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> "DataFrame":
    """Estimate the probability that M inputs can be reconstructed from M sensors on other nodes.

    Parameters
    ----------
    G : graph, Network or function
        A function defines an ensemble of graphs: it is called with an integer seed for each sample
        (by
        keyword, if it has a parameter ``seed``) and returns a graph, which is used for all sizes.
    sizes : int or iterable of int
        The values of M, each from 1 to half the number of nodes.
    inputs : {"uniform", "hubs"}
        Drawn at random, or the M nodes of highest degree, ties in node order.
    sensors : {"uniform", "hubs", "placed"}
        "uniform" and "hubs" are as for the inputs. "placed" chooses the best sensors among all
        nodes that are not inputs. Hubs are taken before the other set is drawn; if both sets are
        hubs, the inputs get the highest degrees.
    degree : {"total", "out"}, optional
        The degree by which hubs are ranked. The default follows Kahl et al. (2019): the out-degree
        if the sensors are placed (their scenario III), else in-degree plus out-degree (their Fig.
        8). Self-loops do not count.
    samples : int
        The number of draws for each size.
    seed : int or numpy.random.Generator, optional
        Seeds the draws. A size's estimate depends on neither the workers nor the other sizes.
    n_jobs : int, optional
        The number of processes, -1 for all cores. By default one, unless
        ``joblib.parallel_config`` says otherwise; any joblib backend works, and
        ``backend="dask"`` uses a cluster.
    progress : bool
        Show a progress bar.

    Returns
    -------
    pandas.DataFrame
        A row for each size, with ``size``, ``rho``, the 95% Wilson interval from ``low`` to
        ``high``, and ``samples``. Where nothing is random (one graph, hubs as inputs, and sensors
        that are not uniform), one sample gives the exact answer, and the interval has no width.

    Raises
    ------
    ValueError
        If a size is impossible or repeated, or an option is unknown.

    See Also
    --------
    plot_curves, plot_heatmap : Draw the table.
    nx_invertibility.is_invertible : The test of one sample.

    References
    ----------
    Kahl, Wendland, Neidhardt, Weber and Kschischo (2019). Structural invertibility and optimal
    sensor node placement for error and input reconstruction in dynamic systems. Physical Review X
    9, 041046.

    Wilson (1927). Probable inference, the law of succession, and statistical inference. Journal of
    the American Statistical Association 22, 209-212.

    Examples
    --------
    In a directed cycle, two inputs and two sensors must alternate, as a third of all draws do.

    >>> G = nx.cycle_graph(30, nx.DiGraph)
    >>> nxi.studies.invertibility_probability(G, [1, 2], samples=50000, seed=1).round(2)
       size   rho   low  high  samples
    0     1  1.00  1.00  1.00    50000
    1     2  0.33  0.33  0.34    50000
    """
    with needs_extra("studies"):
        from pandas import DataFrame

    scheme, key = Scheme(inputs, sensors, degree), random_key(seed)
    trials: Trials
    if callable(G) and not is_model(G):
        trials, sizes = EnsembleTrials(G, scheme, key), checked_sizes(sizes, None)
    else:
        network = prepare(G)
        trials, sizes = NetworkTrials(network, scheme, key), checked_sizes(sizes, len(network))
    return DataFrame(list(finished_estimates(trials, sizes, samples, n_jobs, progress)))


def finished_estimates(
    trials: Trials,
    sizes: tuple[int, ...],
    samples: int,
    n_jobs: int | None,
    progress: bool,
    title: str | None = None,
) -> Generator[Estimate, None, None]:
    """Yield the estimate for each size as soon as all its samples are counted."""
    samples = positive_integer("samples", samples)
    if trials.is_exact:
        samples = 1
    invertible: Counter[int] = Counter()
    total = samples * len(sizes)
    with (
        tqdm(
            desc=title, total=total, unit=" samples", unit_scale=True, disable=not progress
        ) as bar,
        closing(counted_chunks(trials, trials.chunks(sizes, samples), n_jobs)) as results,
    ):
        for chunk, counts in results:
            bar.update((chunk.last - chunk.first) * len(chunk.sizes))
            for size, count in zip(chunk.sizes, counts, strict=True):
                invertible[size] += count
                if chunk.last == samples:
                    rho = invertible[size] / samples
                    low, high = (rho, rho) if trials.is_exact else wilson_interval(rho, samples)
                    yield Estimate(size, rho, low, high, samples)


def wilson_interval(share: float, samples: int) -> tuple[float, float]:
    """Return Wilson's 95% score interval of a proportion."""
    shrinkage = _NORMAL_QUANTILE**2 / samples
    centre = (share + shrinkage / 2) / (1 + shrinkage)
    radius = math.sqrt(shrinkage * (share * (1 - share) + shrinkage / 4)) / (1 + shrinkage)
    # Rounding must not move an end off 0 or 1.
    return (centre - radius if share > 0 else 0.0), (centre + radius if share < 1 else 1.0)
