# %% [markdown]
# # 7. An exomoon beside its planet's transit
#
# A moon the size of the Earth dims a Sun-like star by about 100 ppm, and the star itself varies by
# more. But the star varies more in the blue, and a transit is nearly grey. The search uses that to
# find the moon, with no knowledge of the noise or of when the moon crosses.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np

import specgp as sgp

draws = 200 if os.environ.get("SPECGP_TUTORIAL_SIZE") == "small" else 1000

# %% [markdown]
# ## The data
#
# One transit of a giant planet in three bands. Its moon follows five hours behind, so that the two
# transits overlap.

# %%
t = np.arange(-0.9, 0.9, 5 / 1440)  # days
orbit = dict(period=60.0, b=0.3, u1=[0.5, 0.4, 0.3], u2=0.2)
moon_time = 0.21
planet = sgp.transit.limb_darkened(t, t0=0.0, ror=0.08, duration=0.28, **orbit)
moon = sgp.transit.limb_darkened(t, t0=moon_time, ror=0.01, duration=0.26, **orbit)

star = sgp.terms.SHOTerm(sigma=3e-4, rho=0.1, Q=2**-0.5)
kernel = sgp.KronTerm(star, alpha=[1.6, 1.0, 0.5])
flux = sgp.GP(kernel, t, yerr=5e-5, mean=planet * moon).sample(rng=7)

figure, axes = plt.subplots(figsize=(9, 3), layout="constrained")
axes.set_prop_cycle(color=["tab:blue", "tab:green", "tab:red"])
axes.plot(t, 1e6 * (flux / planet - 1), lw=0.8)
axes.plot(t, 1e6 * (moon[:, 1] - 1), "k", label="the moon")
axes.set(xlabel="Days from the planet's transit", ylabel="Less the planet (ppm)")
axes.legend()
plt.show()

# %% [markdown]
# ## The search
#
# `known` gives the planet's period, and roughly its time and duration. The planet is fitted
# with the noise, and the search is of what remains. From a file, this is
# `specgp search curves.csv --known 60,0,0.3 --out moon`.

# %%
curves = sgp.io.LightCurves.from_grid(t, flux, names=["blue", "green", "red"])
result = sgp.fitting.find_dips(curves, known=(60.0, 0.0, 0.3), draws=draws)
found = result.candidates
print(found)

# %% [markdown]
# The first candidate is the moon. Its `false_alarm` is the least that this many draws can show: no
# draw of the fitted noise had so strong a dip, at any time or duration. The others are noise.
#
# `result.plot()` is the figure that the command writes. The fitted GP is there too, so the
# functions of `specgp.search` can go on from it. Here is the map at the moon's duration, beside
# that of the summed light under its true kernel.

# %%
duration = found["duration"][0]
summed = sgp.GP(sgp.KronTerm(star, alpha=[kernel.alpha.mean()]), t, yerr=5e-5 / 3**0.5, mean=1.0)
maps = {
    "Three bands": sgp.search.scan(result.gp, result.flux, duration),
    "Summed light": sgp.search.scan(summed, (flux / planet).mean(axis=1, keepdims=True), duration),
}

figure, axes = plt.subplots(figsize=(9, 3), layout="constrained")
for (name, dips), colour in zip(maps.items(), ["tab:purple", "gray"], strict=True):
    axes.plot(dips.t0, dips.snr, color=colour, label=name)
axes.axvline(moon_time, color="k", ls=":", label="True time")
axes.set(xlabel="Days from the planet's transit", ylabel="Depth / error")
axes.legend()
plt.show()

# %% [markdown]
# With the same photons in one band, the moon is lost, even with the noise and the planet known.
