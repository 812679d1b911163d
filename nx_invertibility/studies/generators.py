"""The two random graph models of Kahl et al. (2019): Erdős–Rényi and static scale-free."""

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arcs import check_size
from nx_invertibility.arguments import Seed, positive_integer, random_generator
from nx_invertibility.network import Network

# Above this fraction of all possible arcs, rejection sampling draws too many duplicates.
_DENSE = 0.05


def erdos_renyi(n: int, mean_degree: float, *, seed: Seed = None) -> Network:
    """Draw a directed graph in which every arc exists independently, with the same probability.

    This is the directed form of the model G(n, p), with ``p = mean_degree / (2 (n - 1))``.

    Parameters
    ----------
    n : int
        The number of nodes. They are 0 to n - 1.
    mean_degree : float
        The expected value of 2E/N, which counts arcs in plus arcs out.
    seed : int or numpy.random.Generator, optional
        Seeds the random draws.

    Returns
    -------
    Network
        Without self-loops.

    Raises
    ------
    ValueError
        If `mean_degree` is not between 0 and 2(n - 1).

    See Also
    --------
    static_scale_free
    invertibility_probability : Takes a generator as an ensemble.

    Examples
    --------
    >>> nxi.studies.erdos_renyi(1000, 6, seed=1)
    <Network with 1,000 nodes and ... arcs>
    """
    n = _checked_nodes(n, mean_degree)
    rng = random_generator(seed)
    pairs = n * (n - 1)
    count = rng.binomial(pairs, mean_degree / (2 * (n - 1))) if pairs else 0
    chosen = rng.choice(pairs, count, replace=False, shuffle=False)
    tails, others = np.divmod(chosen, max(n - 1, 1))
    return Network._from_indices(range(n), tails, others + (others >= tails))


def static_scale_free(n: int, mean_degree: float, gamma: float, *, seed: Seed = None) -> Network:
    """Draw a directed graph from the static scale-free model of Goh, Kahng and Kim (2001).

    Node i has the weight ``(i + 1) ** (-1 / (gamma - 1))``. Both ends of an arc are drawn with
    probabilities proportional to the weights, skipping self-loops and duplicates, until there are
    enough arcs.

    Parameters
    ----------
    n : int
        The number of nodes. They are 0 to n - 1, heaviest first.
    mean_degree : float
        2E/N, which counts arcs in plus arcs out. E is rounded to an integer.
    gamma : float
        The exponent of the degrees' power law, at least 2.
    seed : int or numpy.random.Generator, optional
        Seeds the random draws.

    Returns
    -------
    Network
        Without self-loops.

    Raises
    ------
    ValueError
        If `mean_degree` is not between 0 and 2(n - 1), or `gamma` is below 2.

    See Also
    --------
    erdos_renyi
    network_summary : Fits `gamma` to a real network.

    References
    ----------
    Goh, Kahng and Kim (2001). Universal behavior of load distribution in scale-free networks.
    Physical Review Letters 87, 278701.

    Examples
    --------
    >>> nxi.studies.static_scale_free(1000, 6, 2.4, seed=1)
    <Network with 1,000 nodes and 3,000 arcs>
    """
    n = _checked_nodes(n, mean_degree)
    if not gamma >= 2:
        raise ValueError(f"gamma must be at least 2, not {gamma}: the model has no flatter law.")
    weights = np.arange(1.0, n + 1) ** (-1 / (gamma - 1))
    count = round(n * mean_degree / 2)
    choose = _by_exponential_keys if count > _DENSE * n * (n - 1) else _by_rejection
    arcs = choose(weights / weights.sum(), count, random_generator(seed))
    return Network._from_indices(range(n), *np.divmod(arcs, n))


def _checked_nodes(n: int, mean_degree: float) -> int:
    n = positive_integer("n", n)
    if not 0 <= mean_degree <= 2 * (n - 1):
        raise ValueError(
            f"mean_degree counts arcs in plus arcs out, so with n={n} it lies between 0 and "
            f"{2 * (n - 1)}, not at {mean_degree}."
        )
    check_size(n, round(n * mean_degree / 2))
    return n


def _by_rejection(
    weights: NDArray[np.float64], count: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Return the first `count` distinct arcs of a stream of draws, each as tail * n + head."""
    n = len(weights)
    arcs = np.empty(0, np.int64)
    while len(arcs) < count:
        draws = count - len(arcs) + count // 4 + 16
        # Counting each node's draws and shuffling them is faster than a search for each draw.
        ends = np.repeat(np.arange(n, dtype=np.int64), rng.multinomial(2 * draws, weights))
        rng.shuffle(ends)
        tails, heads = ends[:draws], ends[draws:]
        arcs = np.concatenate([arcs, (tails * n + heads)[tails != heads]])
        arcs = arcs[np.sort(np.unique(arcs, return_index=True)[1])]
    return arcs[:count]


def _by_exponential_keys(
    weights: NDArray[np.float64], count: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Sample from the distribution of `_by_rejection` in one step, using O(n²) memory.

    Each possible arc gets an exponential waiting time until it is first drawn, and the arcs with
    the `count` shortest times are kept.
    """
    times = rng.exponential(1 / np.outer(weights, weights))
    np.fill_diagonal(times, np.inf)
    return np.argpartition(times, count - 1, axis=None)[:count]
