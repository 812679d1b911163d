"""
Estimate the heat gain in a building
====================================

People and equipment heat a meeting room, but no meter records that. This example first decides
where one thermometer should go, and then estimates the heat gain from its log.
"""

# %%
# The model
# ---------
# The room's air exchanges heat with its wall, the corridor and the outside. Temperatures are in °C,
# time in hours, heat capacities in kWh/K, conductances in kW/K and the gain in kW.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import nx_invertibility as nxi

model = nxi.OdeModel(
    {
        "room": "(0.4*(wall - room) + 0.1*(corridor - room) + 0.05*(outside - room) + gain)/0.5",
        "wall": "(0.4*(room - wall) + 0.05*(outside - wall))/6",
        "corridor": "(0.1*(room - corridor) + 0.3*(20 - corridor))/1.5",
    },
    parameters={"gain": 0, "outside": 15},
    initial={"room": 17.5, "wall": 17.2, "corridor": 19.4},
)
hours = np.arange(0, 48.25, 0.25)
outside = 15 - 4 * np.cos(2 * np.pi * (hours - 3) / 24)
weather = {"outside": (hours, outside)}

# %%
# Choose the thermometer's place
# ------------------------------
# With exact data, any of the three temperatures would determine the gain. With a noise of 0.05 K
# they differ widely. `predict_error` needs no data, only the expected size and time scale of the
# gain. An error of 0 is perfect, and 1 means that nothing is learnt.

errors = {
    place: nxi.predict_error(
        model, "gain", place, hours, noise=0.05, size=1, timescale=2, known=weather
    ).error
    for place in model.states
}
for place, error in errors.items():
    print(f"{place:9}{error:.2f}")

# %%
# Simulate a log
# --------------
# There are three meetings in two days. The log has timestamps, and a column for the weather.

meetings = [(9, 12, 1.5), (14, 16, 0.8), (34, 39, 1.2)]  # start, end, gain
gain = sum(power * ((start < hours) & (hours <= end)) for start, end, power in meetings)
truth = nxi.simulate(model, hours, known={"gain": (hours, gain), **weather})

log = pd.DataFrame(
    {"room": np.random.default_rng(0).normal(truth["room"], 0.05), "outside": outside},
    index=pd.Timestamp("2025-05-05") + pd.to_timedelta(hours, unit="h"),
)
print(log.head(3))

# %%
# Estimate the gain
# -----------------
# With ``penalty="auto"``, the data decide whether the gain is smooth or changes in steps. The noise
# level is estimated too.

fit = nxi.reconstruct_inputs(
    model, "gain", data=log, known="outside", time_unit="h", penalty="auto"
)
print(fit)

estimate, band = fit.inputs["gain"], 1.96 * fit.input_std["gain"]
figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
top.plot(hours, log["room"], ".", markersize=3, color="0.3", label="room")
top.plot(hours, log["outside"], color="0.7", label="outside")
top.set(ylabel="temperature (°C)")
bottom.fill_between(fit.times, estimate - band, estimate + band, alpha=0.3, label="95% band")
bottom.plot(fit.times, estimate, label="estimate")
bottom.plot(hours, gain, "k:", label="truth")
bottom.set(xlabel="hours", ylabel="heat gain (kW)")
for ax in (top, bottom):
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
plt.show()

# %%
# The model is exact here. That of a real building is not, and its errors would be taken for heat
# gains. The option ``process_noise`` allows for them.

# sphinx_gallery_start_ignore
assert min(errors, key=errors.get) == "room"
assert fit.priors == {"gain": "steps"}
assert np.linalg.norm(np.interp(hours, fit.times, estimate) - gain) < 0.15 * np.linalg.norm(gain)
# sphinx_gallery_end_ignore
