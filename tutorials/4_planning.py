# %% [markdown]
# # 4. Planning an observation, and finding a moon
#
# The information matrix gives the errors that a fit would have, without simulating or sampling
# anything. We use it to choose bands for an Earth-sized moon that crosses an active Sun-like star,
# and then check the forecast on simulated data.

# %%
import os
from functools import partial
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np

import specgp as sgp

trials = 500 if os.environ.get("SPECGP_TUTORIAL_SIZE") == "small" else 2000

t = np.arange(-0.75, 0.75, 2 / 1440)  # days, in exposures of two minutes
moon = dict(ror=0.0092, t0=0.3, duration=0.2, ingress=0.005)
depth = moon["ror"] ** 2

# %% [markdown]
# ## The noise in any set of bands
#
# `photosphere` models the star as a hot surface with a varying share of cooler patches. For each
# filter it gives the amplitude α and the share of the photons. All our set-ups split the same
# light, from 500 to 2500 nm, so more bands mean more white noise in each.


# %%
def star(edges):
    """The star in bands with these edges, in nm."""
    filters = [([low, high], [1, 1]) for low, high in pairwise(edges)]
    return sgp.information.photosphere(filters, hot=5800, cold=5300, coverage_std=1e-3)


def noise_model(edges, white=30e-6):
    """The GP for those bands, if all the photons together have this white noise."""
    alpha, photons = star(edges)
    term = sgp.terms.SHOTerm(sigma=1.0, rho=0.04, Q=2**-0.5)
    return sgp.GP(sgp.KronTerm(term, alpha=alpha), t, yerr=white / np.sqrt(photons))


setups = {"One band": noise_model([500, 2500]), "Two bands": noise_model([500, 900, 2500])}
for name, gp in setups.items():
    print(f"{name}: the star varies by {np.round(1e6 * gp.kernel.alpha)} ppm")

# %% [markdown]
# ## The forecast
#
# `forecast` takes the noise, a mean model, and the true values of its free parameters. It holds
# the noise parameters fixed, and its errors are accurate only at high signal-to-noise.

# %%
mean = partial(sgp.transit.trapezoid, t, duration=moon["duration"], ingress=moon["ingress"])
for name, gp in setups.items():
    errors = sgp.information.forecast(gp, mean, {"ror": moon["ror"], "t0": moon["t0"]}).errors
    print(f"{name}: ror = {moon['ror']} ± {errors['ror']:.4f}, t0 ± {1440 * errors['t0']:.1f} min")

# %% [markdown]
# ## Where to split, and how often
#
# `fisher_matrix` takes the derivatives of the mean, of shape (N, M, parameters), or
# (N, 1, parameters) if all bands are alike. The derivative by the depth is the shape of the dip.


# %%
def shape(t0):
    return sgp.transit.trapezoid(t, **moon | {"ror": 1.0, "t0": t0}) - 1


def depth_error(gp, t0=moon["t0"]):
    return sgp.information.fisher_matrix(gp, shape(t0)[:, :, None]).item() ** -0.5


splits, counts = np.arange(550, 2401, 50), [1, 2, 3, 4, 6, 8, 12, 16]
by_split = [depth / depth_error(noise_model([500, split, 2500])) for split in splits]
by_count = [depth / depth_error(noise_model(np.geomspace(500, 2500, n + 1))) for n in counts]
print(f"One band: {by_count[0]:.1f} σ")
print(f"Two bands, split at {splits[np.argmax(by_split)]} nm: {max(by_split):.1f} σ")
print(f"{counts[-1]} bands: {by_count[-1]:.1f} σ")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3), sharey=True, layout="constrained")
left.plot(splits, by_split)
left.set(xlabel="Split between two bands (nm)", ylabel="Depth / error")
right.plot(counts, by_count, "o-")
right.set(xlabel="Number of bands", ylim=(0, None))
plt.show()

# %% [markdown]
# The second band brings most of the gain.
#
# ## Finding the dip
#
# Now simulate the two bands, and merge them to get the one band that the same photons would have
# made. We take the planet's own transit as already removed. At each trial time, the best depth
# of a dip with shape s is sᵀK⁻¹y / sᵀK⁻¹s, and `apply_inverse` gives K⁻¹y.

# %%
two = depth * shape(moon["t0"]) + setups["Two bands"].sample(trials, rng=4)
one = two @ star([500, 900, 2500]).photons[:, None]
data = {"One band": one, "Two bands": two}

centres = np.linspace(-0.6, 0.6, 241)
figure, (top, bottom) = plt.subplots(2, figsize=(9, 5.5), sharex=True, layout="constrained")
top.set_prop_cycle(color=["tab:blue", "tab:red"])
top.plot(t, 1e6 * two[0], ".", ms=2, label=["500–900 nm", "900–2500 nm"])
top.plot(t, 1e6 * depth * shape(moon["t0"]), "k", label="the moon")
top.set_ylabel("Relative flux (ppm)")
top.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)

searches = {}
for (name, gp), colour in zip(setups.items(), ["gray", "tab:purple"], strict=True):
    solved = gp.apply_inverse(data[name][0])
    searches[name] = [np.sum(shape(t0) * solved) * depth_error(gp, t0) for t0 in centres]
    peak = np.argmax(searches[name])
    print(f"{name}: the highest peak is {searches[name][peak]:.1f} σ at {centres[peak]:.3f} d")
    bottom.plot(centres, searches[name], color=colour, label=name)
bottom.axvline(moon["t0"], color="k", ls=":", label="True time")
bottom.set(xlabel="Days", ylabel="Depth / error")
bottom.legend()
plt.show()

# %% [markdown]
# Only two bands reveal the moon. One data set could be luck, so measure the depth at the true
# time in all the simulated ones. Its scatter matches the forecast.

# %%
forecasts, measured = {}, {}
for name, gp in setups.items():
    error = forecasts[name] = depth_error(gp)
    depths = np.sum(shape(moon["t0"]) * gp.apply_inverse(data[name]), axis=(1, 2)) * error**2
    measured[name] = depths
    print(
        f"{name}: forecast ± {1e6 * error:.1f} ppm, scatter {1e6 * depths.std():.1f} ppm, "
        f"above 4 σ in {np.mean(depths > 4 * error):.0%} of {trials} trials"
    )
