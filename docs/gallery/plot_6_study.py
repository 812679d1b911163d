"""
Study how often random networks are invertible
==============================================

If inputs and sensors fall on random nodes, how dense must a network be before the inputs can be
reconstructed? This study compares two ensembles, and shows what choosing the sensors gains.
"""

# %%
# Sample the ensembles
# --------------------
# An ensemble is a function from a seed to a graph. Each sample draws a new network of 500 nodes,
# with five inputs and five sensors.

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from nx_invertibility import studies

generators = {
    "Erdős–Rényi": studies.erdos_renyi,
    "scale-free": partial(studies.static_scale_free, gamma=2.4),
}
degrees, input_count = np.arange(2, 17, 2), 5


def probability_by_degree(generator, sensors):
    rows = [
        studies.invertibility_probability(
            lambda seed, degree=degree: generator(500, degree, seed=seed),
            input_count,
            sensors=sensors,
            samples=100,
            seed=1,
        )
        for degree in degrees
    ]
    return pd.concat(rows).assign(mean_degree=degrees)


random = {name: probability_by_degree(make, "uniform") for name, make in generators.items()}
placed = {name: probability_by_degree(make, "placed") for name, make in generators.items()}
print(random["Erdős–Rényi"].round(2).to_string(index=False))

# %%
# Compare with theory
# -------------------
# In a large Erdős–Rényi graph of mean degree d, a node reaches the giant component with the
# probability q that solves q = 1 − exp(−q·d/2). Five inputs must reach it and five sensors must be
# reached from it, so the probability of invertibility tends to q to the power of 10.

q = np.ones(len(degrees))
for _ in range(1000):
    q = 1 - np.exp(-q * degrees / 2)
limit = q ** (2 * input_count)

figure, (left, right) = plt.subplots(1, 2, sharey=True, figsize=(9, 3.6), layout="constrained")
left.plot(degrees, limit, "k:", label="limit for Erdős–Rényi")
studies.plot_curves(random, x="mean_degree", ax=left).set_title("Random sensors")
studies.plot_curves(placed, x="mean_degree", ax=right).set_title("Placed sensors")
plt.show()

# %%
# Scale-free networks need more edges, because many of their nodes have none going in or none going
# out. Placing the sensors helps both ensembles, but no placement helps an input without successors.

# sphinx_gallery_start_ignore
assert np.abs(random["Erdős–Rényi"]["rho"] - limit).max() < 0.15
assert random["scale-free"]["rho"].mean() < random["Erdős–Rényi"]["rho"].mean()
assert all(placed[name]["rho"].mean() > random[name]["rho"].mean() for name in generators)
# sphinx_gallery_end_ignore
