"""
Find a tripped line in a power grid
===================================

A line of a small transmission grid trips. Four of the fourteen buses report their frequency. Which
line was it, and when?
"""

# %%
# The grid
# --------
# The grid is made up. Each line has two buses and a reactance, and its weight is the inverse of
# that reactance. `network_model` turns the graph into the linearised swing equations.

import networkx as nx
import numpy as np

import nx_invertibility as nxi

reactances = {
    (1, 2): 0.06, (1, 5): 0.11, (2, 3): 0.09, (2, 6): 0.14, (3, 4): 0.07, (3, 7): 0.12,
    (4, 8): 0.10, (5, 6): 0.08, (5, 9): 0.13, (6, 7): 0.05, (6, 10): 0.15, (7, 8): 0.11,
    (7, 11): 0.09, (8, 12): 0.12, (9, 10): 0.07, (10, 13): 0.10, (11, 12): 0.08,
    (11, 14): 0.13, (13, 14): 0.06,
}  # fmt: skip
grid = nx.Graph()
for line, reactance in reactances.items():
    grid.add_edge(*line, weight=1 / reactance)
model = nxi.network_model(grid, "swing", inertia=1, damping=1)

# %%
# Simulate the event
# ------------------
# The line from bus 6 to bus 7 carries 0.5 per unit until it trips after one second. From then on
# the grid lacks that line, bus 6 has a surplus of power, and bus 7 a deficit.

damaged = grid.copy()
damaged.remove_edge(6, 7)
switching_times, surplus = [0, 1, 1, 5], np.array([0, 0, 0.5, 0.5])

times = np.linspace(0, 5, 101)
frequencies = nxi.simulate(
    nxi.network_model(damaged, "swing", inertia=1, damping=1),
    times,
    known={6: (switching_times, surplus), 7: (switching_times, -surplus)},
)
rng = np.random.default_rng(0)
data = {bus: rng.normal(frequencies[bus], 0.001) for bus in (1, 4, 9, 14)}

# %%
# Locate the fault
# ----------------
# The search uses the model of the intact grid, and every line is a candidate. An unknown input on a
# line moves power from one of its ends to the other.

found = nxi.locate_inputs(
    model, times, data, candidates=grid.edges, noise=0.001, max_inputs=1, penalty="auto"
)
print(found)
figure = found.plot()

# %%
# No sensor is at either end of the line, yet it is found. The estimated input leaves zero at about
# the time of the trip. It is the flow that the intact model expects on this line and that is now
# missing, so it keeps changing while the angles at the two ends swing.

# sphinx_gallery_start_ignore
lines, probability = found.ranking[0]
assert lines == {(6, 7)}
assert probability > 0.95
fit = found.reconstruction
missing = -0.5 - (frequencies["angle(6)"] - frequencies["angle(7)"]) / reactances[6, 7]
error = np.interp(times, fit.times, fit.inputs[6, 7]) - missing * (times >= 1)
assert np.linalg.norm(error) < 0.15 * np.linalg.norm(missing)
# sphinx_gallery_end_ignore
