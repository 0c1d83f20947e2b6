# %% [markdown]
# # 2. Kernels, missing data and model comparison
#
# The covariance is K = diag(yerr²) + Σₖ Tₖ ⊗ Rₖ. Each T is a term in time, and its R says how the
# bands share it. Here we build such a sum, fit it to data with gaps, take the fit apart again, and
# ask whether the data need every part.

# %%
import os

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

import specgp as sgp

draws = 150 if os.environ.get("SPECGP_TUTORIAL_SIZE") == "small" else 700

t = np.linspace(0, 10, 150)  # days; fluxes are in parts per thousand
bands = ["g", "r", "i"]
colours = ["tab:blue", "tab:green", "tab:red"]

# %% [markdown]
# ## Three ways to share a term
#
# - With `alpha`, every band shows the same curve, scaled: R = ααᵀ.
# - With a full `R`, the bands may be correlated to any degree.
# - With a diagonal `R`, they are independent.

# %%
term = sgp.terms.SHOTerm(sigma=1.0, rho=2.0, Q=2.0)
correlation = np.array([[1.0, 0.9, 0.6], [0.9, 1.0, 0.8], [0.6, 0.8, 1.0]])
examples = {
    "alpha": sgp.KronTerm(term, alpha=[1.5, 1.0, 0.5]),
    "full R": sgp.KronTerm(term, R=correlation),
    "diagonal R": sgp.KronTerm(term, R=np.eye(3)),
}

figure, axes = plt.subplots(1, 3, figsize=(10, 3), sharey=True, layout="constrained")
for ax, (title, kernel) in zip(axes, examples.items(), strict=True):
    ax.set_prop_cycle(color=colours)
    ax.plot(t, sgp.GP(kernel, t, yerr=0.01).sample(rng=2), label=bands)
    ax.set(title=title, xlabel="Days")
axes[0].set_ylabel("Flux (ppt)")
axes[0].legend()
plt.show()

# %% [markdown]
# ## Sums, and missing data
#
# `KronTerm`s add. Our data hold a star that all bands share, and a drift that is each band's own.
# These two functions take numbers or random variables alike.
#
# Mark a missing cell with NaN. It is left out of the likelihood exactly, and adds no parameter.


# %%
def star(alpha, rho):
    return sgp.KronTerm(sgp.terms.SHOTerm(sigma=1.0, rho=rho, Q=2.0), alpha=alpha)


def drift(sigma, rho):
    return sgp.KronTerm(sgp.terms.Matern32Term(sigma=sigma, rho=rho), R=np.eye(3))


yerr = 0.3
true_alpha = np.array([3.0, 2.0, 1.2])
complete = sgp.GP(star(true_alpha, 1.0) + drift(0.5, 1.5), t, yerr=yerr).sample(rng=3)

y = complete.copy()
y[(t > 4) & (t < 6), 0] = np.nan  # two days lost in g
y[np.random.default_rng(4).random(y.shape) < 0.1] = np.nan  # and a tenth of all cells
missing = np.isnan(y)
print(f"{missing.sum()} of {y.size} cells are missing.")

# %% [markdown]
# ## Two models
#
# We fit the star with and without the drift. Each model has a free white noise, so the simpler
# one can try to explain the drift as scatter.
#
# To PyMC, the whole light curve is one observation, so it has no pointwise likelihood to offer.
# `gp.loo` gives the log density of each cell given all the others, which is what ArviZ needs.


# %%
def fit(with_drift):
    with pm.Model(coords={"time": t, "band": bands}):
        kernel = star(pm.LogNormal("alpha", 0.5, 1.0, dims="band"), pm.LogNormal("rho", 0.0, 1.0))
        if with_drift:
            kernel += drift(pm.LogNormal("drift_sigma", -1, 1), pm.LogNormal("drift_rho", 0, 1))
        gp = sgp.GP(kernel, t, yerr=pm.LogNormal("white", np.log(yerr), 0.5))
        gp.marginal("flux", observed=y, dims=("time", "band"))
        pm.Deterministic("loo", gp.loo(y)[~missing])
        idata = pm.sample(draws, tune=draws, chains=2, cores=1, random_seed=2)
    idata["log_likelihood"] = idata.posterior["loo"].to_dataset(name="flux")
    return idata


fits = {"star": fit(with_drift=False), "star + drift": fit(with_drift=True)}
summary = az.summary(fits["star + drift"], var_names=["~loo"], round_to=3)
print(summary[["mean", "sd", "ess_bulk", "r_hat"]])

# %% [markdown]
# ## Comparison by leave-one-out
#
# The model with the drift ranks first, and the difference `elpd_diff` is several times its error
# `dse`. The score says how well each cell is predicted from all the others.

# %%
comparison = az.compare(fits)
print(comparison[["rank", "elpd_diff", "dse"]])

# %% [markdown]
# ## Prediction, whole and by part
#
# Build the GP again from numbers, here the posterior medians, and nothing needs compiling.
# `predict` gives the whole process, or with `kernel=` one part of the sum. Its variance leaves
# out the white noise, and the uncertainty of the parameters.

# %%
best = fits["star + drift"].posterior.median(("chain", "draw"))
parts = {
    "Star": star(best["alpha"].values, best["rho"].item()),
    "Drift": drift(best["drift_sigma"].item(), best["drift_rho"].item()),
}
gp = sgp.GP(parts["Star"] + parts["Drift"], t, yerr=best["white"].item())

grid = np.linspace(0, 10, 600)
figure, axes = plt.subplots(3, figsize=(9, 7), sharex=True, layout="constrained")
for ax, (name, part) in zip(axes, {"Both": None, **parts}.items(), strict=True):
    mean, variance = gp.predict(y, grid, return_var=True, kernel=part)
    for middle, sd, colour in zip(mean.T, np.sqrt(variance.T), colours, strict=True):
        ax.plot(grid, middle, color=colour, lw=1)
        ax.fill_between(grid, middle - sd, middle + sd, color=colour, alpha=0.2, lw=0)
    ax.set_ylabel(f"{name} (ppt)")
axes[0].set_prop_cycle(color=colours)
axes[0].plot(t, y, ".", ms=4, label=bands)
axes[0].plot(t[missing[:, 0]], complete[missing[:, 0], 0], "kx", ms=4, label="hidden g")
axes[0].legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
axes[2].set_xlabel("Days")
plt.show()

# %% [markdown]
# The other two bands carry the star across the gap in g, but cannot know g's own drift. We hid the
# missing cells ourselves, so we can check the prediction. Its errors within one gap are correlated,
# so their rms matches the expected one only roughly.

# %%
mean, variance = gp.predict(y, return_var=True)
error = (complete - mean)[missing]
expected = np.sqrt(np.mean(variance[missing] + best["white"].item() ** 2))
print(f"The hidden cells have an rms of {np.sqrt(np.mean(complete[missing] ** 2)):.2f} ppt.")
print(f"The prediction is off by {np.sqrt(np.mean(error**2)):.2f} ppt, and expects {expected:.2f}.")
