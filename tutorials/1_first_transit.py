# %% [markdown]
# # 1. A first transit in two bands
#
# A star varies more in the blue than in the red, but a transit is about as deep in both. A model
# that knows this can tell the two apart. Here we simulate one transit of a variable star, fit it
# in two bands, and then fit the same photons as one band.

# %%
import os

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

import specgp as sgp

draws = 150 if os.environ.get("SPECGP_TUTORIAL_SIZE") == "small" else 1000

# %% [markdown]
# ## The data
#
# Arrays are (N, M): a row for each time and a column for each band. The noise has three parts:
#
# - a *term* says how the star varies in time;
# - `KronTerm` shares that one variation between the bands, with amplitude `alpha` in each;
# - `yerr` is the white noise.
#
# Given numbers, specgp returns numbers, so simulating needs no PyMC model.

# %%
t = np.linspace(-0.4, 0.4, 400)  # days
bands = ["blue", "red"]
yerr = 2e-4
true_ror = 0.05
known = dict(period=5.0, b=0.3, duration=0.12, u1=0.4, u2=0.2)

term = sgp.terms.SHOTerm(sigma=8e-4, rho=0.12, Q=2**-0.5)
kernel = sgp.KronTerm(term, alpha=[2.0, 1.0])
mean = sgp.transit.limb_darkened(t, t0=0.0, ror=true_ror, **known)
y = sgp.GP(kernel, t, yerr=yerr, mean=mean).sample(rng=1)
print("y has shape", y.shape)

# %% [markdown]
# ## The model
#
# The same lines, with random variables in place of the numbers. For your own data, replace `t`,
# `y` and `yerr`, and move the priors to your planet and star.
#
# - Only the product of `sigma` and `alpha` matters, so one band's `alpha` is fixed at 1.
# - The prior keeps `ror` positive.
# - NUTS starts with steps of about 1 in each parameter. Bounded and log-normal priors put them on
#   that scale, and so does giving the baseline in parts per thousand.
# - Shared noise correlates the bands' baselines. `init="adapt_full"` lets NUTS learn that, and
#   PyMC warns that the option is experimental.
#
# `cores=1` lets this file run as a script on every system. In a notebook, leave it out.

# %%
with pm.Model(coords={"time": t, "band": bands}):
    ror = pm.Uniform("ror", 0.0, 0.1)
    t0 = pm.Uniform("t0", -0.02, 0.02)
    baseline = pm.Normal("baseline_ppt", 0.0, 2.0, dims="band")
    mean = sgp.transit.limb_darkened(t, t0=t0, ror=ror, **known) + 1e-3 * baseline

    sigma = pm.LogNormal("sigma", np.log(1e-3), 1.0)
    rho = pm.LogNormal("rho", np.log(0.1), 1.0)
    ratio = pm.LogNormal("ratio", 0.0, 1.0)
    term = sgp.terms.SHOTerm(sigma=sigma, rho=rho, Q=2**-0.5)
    kernel = sgp.KronTerm(term, alpha=pm.math.stack([ratio, 1.0]))

    gp = sgp.GP(kernel, t, yerr=yerr, mean=mean)
    gp.marginal("flux", observed=y, dims=("time", "band"))
    two_bands = pm.sample(draws, tune=draws, init="adapt_full", chains=2, cores=1, random_seed=1)

# %% [markdown]
# The result is what `pm.sample` always returns, so ArviZ reads it. Look for `r_hat` near 1 and
# chains that overlap. The fit finds for itself that the star varies twice as much in the blue.

# %%
print(az.summary(two_bands, round_to=5)[["mean", "sd", "ess_bulk", "r_hat"]])
az.plot_trace(two_bands, var_names=["ror", "ratio"])
plt.show()

# %% [markdown]
# ## The same photons in one band
#
# Average the two bands, as a wider filter would. For one band, give `GP` the bare term and 1-D
# data.

# %%
with pm.Model(coords={"time": t}):
    ror = pm.Uniform("ror", 0.0, 0.1)
    t0 = pm.Uniform("t0", -0.02, 0.02)
    baseline = pm.Normal("baseline_ppt", 0.0, 2.0)
    mean = sgp.transit.limb_darkened(t, t0=t0, ror=ror, **known) + 1e-3 * baseline

    sigma = pm.LogNormal("sigma", np.log(1e-3), 1.0)
    rho = pm.LogNormal("rho", np.log(0.1), 1.0)
    term = sgp.terms.SHOTerm(sigma=sigma, rho=rho, Q=2**-0.5)

    gp = sgp.GP(term, t, yerr=yerr / np.sqrt(2), mean=mean)
    gp.marginal("flux", observed=y.mean(axis=1), dims="time")
    one_band = pm.sample(draws, tune=draws, chains=2, cores=1, random_seed=1)

# %%
ror_one = one_band.posterior["ror"].values.ravel()
ror_two = two_bands.posterior["ror"].values.ravel()
print(f"True Rp/R*: {true_ror:.4f}")
print(f"One band:   {ror_one.mean():.4f} ± {ror_one.std():.4f}")
print(f"Two bands:  {ror_two.mean():.4f} ± {ror_two.std():.4f}")
print(f"The error is {ror_one.std() / ror_two.std():.1f} times smaller with two bands.")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
for flux, band in zip(y.T, bands, strict=True):
    left.plot(24 * t, 1e3 * (flux - 1), ".", ms=3, color=f"tab:{band}", label=band)
dip = sgp.transit.limb_darkened(t, t0=0.0, ror=true_ror, **known)
left.plot(24 * t, 1e3 * (dip - 1), "k", lw=1, label="true transit")
left.set(xlabel="Hours from mid-transit", ylabel="Relative flux (ppt)")
left.legend(frameon=False)

style = dict(bins=np.linspace(0.04, 0.065, 76), density=True, alpha=0.7)
right.hist(ror_one, color="gray", label="one band", **style)
right.hist(ror_two, color="tab:purple", label="two bands", **style)
right.axvline(true_ror, color="k", lw=1, label="truth")
right.set(xlabel=r"Radius ratio $R_p/R_\star$", ylabel="Posterior density", yticks=[])
right.legend(frameon=False)
figure.savefig("two-bands.png", dpi=110)
plt.show()

# %% [markdown]
# Both fits agree with the truth, but two bands give a much smaller error from the same photons.
# The gain comes from the colour of the variability, and rests on one `ror` for both bands.
# Tutorial 3 gives each band its own, and tutorial 4 forecasts the gain before you observe.
