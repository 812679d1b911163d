"""
Place sensors in a river network
================================

Three factories may release a pollutant into a river system. Can the existing monitoring stations
tell how much each one releases, and if not, where should new stations go? The graph alone answers
this: no flow rates and no data are needed.
"""

# %%
# The network
# -----------
# An edge means that water flows from one site to the next. The factories are the unknown inputs.

import networkx as nx

import nx_invertibility as nxi

rivers = nx.DiGraph()
nx.add_path(rivers, ["tannery", "brook", "fork", "town", "lake", "estuary"])
nx.add_path(rivers, ["dye works", "weir", "fork"])
nx.add_path(rivers, ["paper mill", "canal", "lake"])
nx.add_path(rivers, ["canal", "marsh", "estuary"])

factories = ["tannery", "dye works", "paper mill"]
stations = ["town", "lake", "estuary"]
positions = {
    "tannery": (0, 2),
    "brook": (1, 2),
    "dye works": (0, 1),
    "weir": (1, 1),
    "fork": (2, 1.5),
    "town": (3, 1.5),
    "paper mill": (0, 0),
    "canal": (2, 0),
    "marsh": (4, 0),
    "lake": (4, 1),
    "estuary": (5, 0.5),
}

# %%
# Check the existing stations
# ---------------------------
# There are as many stations as factories, but that is not enough. Each factory needs a path to a
# station that shares no site with the paths of the others.

existing = nxi.structural_invertibility(rivers, factories, stations)
print(existing)
ax = nxi.draw(existing, pos=positions)

# %%
# Add the cheapest station that helps
# -----------------------------------
# The sites with a price are the candidates. The existing stations are kept, at no cost.

price = {"brook": 5, "weir": 3, "fork": 1, "canal": 2, "marsh": 4}
chosen = nxi.minimum_sensor_set(rivers, factories, list(price), required=stations, cost=price)
print("Add a station at:", *sorted(chosen - set(stations)))

improved = nxi.structural_invertibility(rivers, factories, chosen)
ax = nxi.draw(improved, pos=positions)

# %%
# The fork is cheaper, but the two releases have already mixed there.
#
# Allow for a failure
# -------------------
# This set still separates the three factories when any one station is out of service.

robust = nxi.redundant_sensor_set(
    rivers, factories, list(price), required=stations, cost=price, failures=1
)
print("Add stations at:", *sorted(robust - set(stations)))

# sphinx_gallery_start_ignore
assert existing.bottleneck == {"fork"}
assert chosen == {*stations, "weir"}
assert all(nxi.is_invertible(rivers, factories, robust - {lost}) for lost in robust)
# sphinx_gallery_end_ignore
