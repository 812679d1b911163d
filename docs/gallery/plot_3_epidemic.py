"""
Track an epidemic's reproduction number
=======================================

The transmission rate of an epidemic changes with people's behaviour, and nobody can measure it.
This example estimates it from daily case counts, and derives the reproduction number.
"""

# %%
# The model
# ---------
# In the SEIR model, people are susceptible, exposed, infectious or recovered. A case is reported
# when a person becomes infectious, so the daily count is the total of ``sigma*E`` over one day.

import matplotlib.pyplot as plt
import numpy as np

import nx_invertibility as nxi

population, recovery_rate = 1_000_000, 1 / 5
model = nxi.OdeModel(
    {"S": "-beta*S*I/N", "E": "beta*S*I/N - sigma*E", "I": "sigma*E - gamma*I"},
    parameters={"beta": 0.3, "sigma": 1 / 3, "gamma": recovery_rate, "N": population},
    initial={"S": population - 300, "E": 150, "I": 150},
)
cases = "total(sigma*E)"

# %%
# Simulate the counts
# -------------------
# Contacts are restricted around day 25, and partly resume around day 65.


def transmission_rate(day):
    return 0.45 - 0.33 / (1 + np.exp((25 - day) / 3)) + 0.16 / (1 + np.exp((65 - day) / 4))


days = np.arange(1, 91)
truth = nxi.simulate(model, days, known={"beta": transmission_rate}, sensors=cases)
counts = np.random.default_rng(0).poisson(truth[cases])

# %%
# Estimate the transmission rate
# ------------------------------
# The parameter ``beta`` is the unknown input. Counts have Poisson noise, and a rate cannot be
# negative.

fit = nxi.reconstruct_inputs(
    model,
    "beta",
    days,
    {cases: counts},
    noise_model="poisson",
    penalty="smooth",
    bounds={"beta": (0, None)},
    intervals=90,
)
print(fit)

# %%
# The reproduction number
# -----------------------
# One case causes ``beta / gamma`` new ones in a fully susceptible population, and fewer as people
# become immune. The epidemic shrinks while this number is below 1.

factor = fit.states["S"] / population / recovery_rate
reproduction = fit.inputs["beta"] * factor
band = 1.96 * fit.input_std["beta"] * factor
true_reproduction = transmission_rate(days) * truth["S"] / population / recovery_rate

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
top.bar(days, counts, color="0.6")
top.set(ylabel="reported cases")
bottom.fill_between(
    fit.times, reproduction - band, reproduction + band, alpha=0.3, label="95% band"
)
bottom.plot(fit.times, reproduction, label="estimate")
bottom.plot(days, true_reproduction, "k:", label="truth")
bottom.axhline(1, color="0.6", linewidth=0.8)
bottom.set(xlabel="day", ylabel="reproduction number")
bottom.legend(frameon=False)
plt.show()

# %%
# The band widens over the last days, because the latest infections have not yet been reported.

# sphinx_gallery_start_ignore
error = np.interp(days, fit.times, reproduction) - true_reproduction
assert np.linalg.norm(error) < 0.05 * np.linalg.norm(true_reproduction)
assert np.mean(np.abs(error) < np.interp(days, fit.times, band)) > 0.85
# sphinx_gallery_end_ignore
