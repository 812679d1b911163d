"""One study on several networks, for the command line. The table is saved as it grows."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from nx_invertibility.arguments import random_key
from nx_invertibility.drawing.style import save_figure
from nx_invertibility.extras import needs_extra
from nx_invertibility.files.output import write_table
from nx_invertibility.network import Network
from nx_invertibility.studies.plots import plot_curves, plot_heatmap
from nx_invertibility.studies.probability import Estimate, finished_estimates
from nx_invertibility.studies.trials import NetworkTrials, Scheme, check_fits, checked_sizes

COLUMNS = ("network", *Estimate._fields)

_SECONDS_BETWEEN_SAVES = 0.5


class NetworkBatch:
    """For each network, the estimates that `invertibility_probability` gives for the same seed."""

    def __init__(
        self, networks: Mapping[str, Network], spans: Sequence[range], scheme: Scheme
    ) -> None:
        for name, network in networks.items():
            try:
                check_fits(max(span[-1] for span in spans), len(network))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        self.networks = networks
        self.sizes = checked_sizes((size for span in spans for size in span), None)
        self.scheme = scheme
        self.rows: list[tuple[Any, ...]] = []

    def run(
        self, samples: int, seed: int | None, n_jobs: int | None, progress: bool, out: Path | None
    ) -> None:
        """Fill `rows`. An old file at `out` stays until the first row is finished."""
        next_save = 0.0
        try:
            for name, network in self.networks.items():
                trials = NetworkTrials(network, self.scheme, random_key(seed))
                rows = finished_estimates(trials, self.sizes, samples, n_jobs, progress, name)
                with closing(rows):
                    for row in rows:
                        self.rows.append((name, *row))
                        # Saving along the way keeps the results even if the process is killed.
                        if out and time.monotonic() >= next_save:
                            write_table(out, COLUMNS, self.rows)
                            next_save = time.monotonic() + _SECONDS_BETWEEN_SAVES
        finally:
            if out and self.rows:
                write_table(out, COLUMNS, self.rows)

    def save_plot(self, path: Path, as_heatmap: bool) -> None:
        """Draw the rows as curves or as a heat map."""
        with needs_extra("studies"):
            from pandas import DataFrame
        with needs_extra("plot"):
            from matplotlib.figure import Figure

        height = 1.8 + 0.28 * len(self.networks) if as_heatmap else 4.5
        figure = Figure(figsize=(8, height), layout="constrained")
        plot = plot_heatmap if as_heatmap else plot_curves
        plot(DataFrame(self.rows, columns=COLUMNS), ax=figure.subplots())
        save_figure(figure, path)

    def to_dict(self) -> dict[str, Any]:
        """Return the rows as JSON-compatible data."""
        return {"rows": [dict(zip(COLUMNS, row, strict=True)) for row in self.rows]}

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def _lines(self) -> Iterator[str]:
        width = max(map(len, [COLUMNS[0], *self.networks]))
        yield f"{COLUMNS[0]:<{width}}    size    rho    low   high  samples"
        for name, size, rho, low, high, samples in self.rows:
            yield f"{name:<{width}} {size:7d}  {rho:.3f}  {low:.3f}  {high:.3f} {samples:8d}"
