# %% [markdown]
# # 5. Transit times, with an `exoplanet` orbit as the mean
#
# The mean of a `GP` can be any tensor of the right shape. Here it comes from
# [exoplanet](https://docs.exoplanet.codes), whose `TTVOrbit` gives each transit its own time.
#
# On PyMC 6, exoplanet's Ops run in Numba's object mode, and PyTensor warns about it. The results
# are right, but each step is slower than with `sgp.transit`, which runs natively.

# %%
import os

import arviz as az
import exoplanet as xo
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

import specgp as sgp

draws = 100 if os.environ.get("SPECGP_TUTORIAL_SIZE") == "small" else 600

# %% [markdown]
# ## The data
#
# Six transits in two bands, each early or late by a few minutes. The days between the visits cost
# nothing: the time that a GP takes depends only on the number of points.

# %%
bands = ["blue", "red"]
period, aor, b = 4.0, 11.0, 0.3
u1, u2 = [0.55, 0.35], [0.15, 0.2]
yerr = 3e-4

epochs = np.arange(6)
true_ttv = 6 * np.sin(2 * np.pi * epochs / 5 + 0.5)  # minutes
window = np.linspace(-0.15, 0.15, 80)
t = (period * epochs[:, None] + window).ravel()

delay = np.repeat(true_ttv, len(window)) / 1440
mean = sgp.transit.limb_darkened(
    t - delay, period=period, t0=0.0, ror=0.07, b=b, aor=aor, u1=u1, u2=u2
)
term = sgp.terms.SHOTerm(sigma=7e-4, rho=0.08, Q=2**-0.5)
y = sgp.GP(sgp.KronTerm(term, alpha=[2.0, 1.0]), t, yerr=yerr, mean=mean).sample(rng=5)

# %% [markdown]
# ## The model
#
# `get_light_curve` returns a column for each planet, and is 0 out of transit. So sum over the
# planets, stack the bands as columns, and add 1. The star's radius is 1 by default, which makes
# `a` and `r` ratios to it. The offsets are sampled in minutes, where their errors are about 1.

# %%
with pm.Model(coords={"time": t, "band": bands, "epoch": epochs}):
    ttv = pm.Normal("ttv", 0.0, 15.0, dims="epoch")
    ror = pm.Uniform("ror", 0.05, 0.09)
    planets = dict(period=np.array([period]), t0=np.zeros(1), a=np.array([aor]), b=np.array([b]))
    orbit = xo.orbits.TTVOrbit(ttvs=[ttv / 1440], **planets)
    dips = [
        xo.LimbDarkLightCurve(*u).get_light_curve(orbit=orbit, r=ror, t=t, use_in_transit=False)
        for u in zip(u1, u2, strict=True)
    ]
    mean = 1 + pm.math.stack([dip.sum(axis=1) for dip in dips], axis=1)

    sigma = pm.LogNormal("sigma", np.log(1e-3), 1.0)
    rho = pm.LogNormal("rho", np.log(0.1), 1.0)
    ratio = pm.LogNormal("ratio", 0.0, 1.0)
    term = sgp.terms.SHOTerm(sigma=sigma, rho=rho, Q=2**-0.5)
    kernel = sgp.KronTerm(term, alpha=pm.math.stack([ratio, 1.0]))

    gp = sgp.GP(kernel, t, yerr=yerr, mean=mean)
    gp.marginal("flux", observed=y, dims=("time", "band"))
    idata = pm.sample(draws, tune=draws, chains=2, cores=1, random_seed=5)

print(az.summary(idata, round_to=5)[["mean", "sd", "ess_bulk", "r_hat"]])

# %% [markdown]
# ## The transit times
#
# The offsets agree with the true ones, and are far from zero.

# %%
offsets = idata.posterior["ttv"].mean(("chain", "draw")).values
errors = idata.posterior["ttv"].std(("chain", "draw")).values
for name, reference in {"the truth": true_ttv, "zero": 0.0}.items():
    chi2 = np.sum(((offsets - reference) / errors) ** 2)
    print(f"χ² of the {len(epochs)} offsets from {name}: {chi2:.1f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 5), layout="constrained")
for epoch, visit in enumerate(y.reshape(len(epochs), len(window), len(bands))):
    for flux, band in zip(visit.T, bands, strict=True):
        left.plot(24 * window, 1e3 * (flux - 1) + 10 * epoch, ".", ms=3, color=f"tab:{band}")
left.set(xlabel="Hours from the expected time", ylabel="Relative flux (ppt) + 10 × epoch")
right.axhline(0, color="gray", lw=1)
right.errorbar(epochs, offsets, errors, fmt="o", color="tab:purple", label="fitted")
right.plot(epochs, true_ttv, "kx", label="true")
right.set(xlabel="Epoch", ylabel="Observed − expected (minutes)")
right.legend()
plt.show()
