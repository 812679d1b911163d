"""
Find the missing feedback in a signalling model
===============================================

A model of a kinase cascade predicts a lasting response to a stimulus, but the first kinase
peaks and then falls. This example finds where the model is wrong, and which reaction it lacks.
"""

# %%
# The model and the data
# ----------------------
# The states are the active fractions of three kinases. In the simulated cells, active ERK also
# switches Raf off. The model lacks this negative feedback. Only Raf and ERK are measured.

import matplotlib.pyplot as plt
import numpy as np

import nx_invertibility as nxi

equations = {
    "Raf": "0.5*(1 - Raf) - 0.1*Raf",
    "MEK": "0.6*Raf*(1 - MEK) - 0.3*MEK",
    "ERK": "0.5*MEK*(1 - ERK) - 0.2*ERK",
}
inactive = {"Raf": 0, "MEK": 0, "ERK": 0}
model = nxi.OdeModel(equations, initial=inactive)
cells = nxi.OdeModel(equations | {"Raf": equations["Raf"] + " - 3*ERK*Raf"}, initial=inactive)

minutes = np.linspace(0, 20, 41)
truth = nxi.simulate(cells, minutes)
rng = np.random.default_rng(0)
data = {kinase: rng.normal(truth[kinase], 0.01) for kinase in ("Raf", "ERK")}

# %%
# Where is the model wrong?
# -------------------------
# `locate_inputs` tries an unknown input on each state. It assumes no formula for the error.

found = nxi.locate_inputs(model, minutes, data, noise=0.01, max_inputs=1)
print(found)

# %%
# Which reaction is missing?
# --------------------------
# `suggest_repairs` tries reactions with the usual rate laws. The search is limited to the place
# that was just found.

places, _ = found.ranking[0]
repairs = nxi.suggest_repairs(model, minutes, data, noise=0.01, candidates=places)
print(repairs)
figure = repairs.plot()

# %%
# Test the repaired model
# -----------------------
# The repaired model also predicts MEK, which the fit never saw. To keep it, `write_model` saves it
# as SBML.

repair, _ = repairs.ranking[0]
before, after = nxi.simulate(model, minutes), nxi.simulate(repair.model, minutes)

figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
ax.plot(minutes, before["MEK"], "--", label="original model")
ax.plot(minutes, after["MEK"], label="repaired model")
ax.plot(minutes, truth["MEK"], "k:", label="truth")
ax.set(xlabel="minutes", ylabel="active MEK")
ax.legend(frameon=False)
plt.show()

# sphinx_gallery_start_ignore
(term,) = repair.terms
assert places == {"Raf"}
assert term.stoichiometry == {"Raf": -1}
assert str(term.rate) == "ERK*Raf*k"
assert np.abs(after["MEK"] - truth["MEK"]).max() < 0.01
# sphinx_gallery_end_ignore
