# %% [markdown]
# # 3. A transmission spectrum in 200 bands
#
# Each band of a spectroscopic visit has its own baseline, depth and red noise, and all of them
# share the star and the telescope. Here the 600 baseline weights and depths are integrated out
# exactly, so the sampler sees only the orbit, a few sizes and one noise level for each band.
#
# ## Simulate a visit
#
# The star's slow noise is stronger in the blue. The spectrum has two features of a few hundred ppm.

# %%
import os

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

import specgp as sgp
from specgp.terms import LinearTerm, Matern32Term, SHOTerm, WhiteTerm

small = os.environ.get("SPECGP_TUTORIAL_SIZE") == "small"
N, M = (80, 12) if small else (200, 200)
rng = np.random.default_rng(1)
t, wavelength = np.linspace(-0.13, 0.13, N), np.linspace(1, 5, M)  # days and µm
x = (wavelength - 3) / 2  # from -1 to 1
trends = np.column_stack([np.ones(N), t / t.max()])

truth = dict(t0=0.001, duration=0.11, b=0.4)
features = [(1.4, 0.15, 3e-4), (4.3, 0.2, 5e-4)]
true_depth = 0.015 + sum(h * np.exp(-0.5 * ((wavelength - c) / w) ** 2) for c, w, h in features)
true_white = 3e-4 * (1 + x**2) * rng.lognormal(0, 0.1, M)

y = sgp.transit.limb_darkened(t, period=4, ror=true_depth**0.5, u1=0.25 - 0.1 * x, u2=0.15, **truth)
y += trends @ rng.normal(0, 1e-3, (2, M))
star = sgp.KronTerm(SHOTerm(sigma=2e-4, rho=0.05, Q=2**-0.5), alpha=1 - 0.4 * x)
pointing = sgp.KronTerm(WhiteTerm(sigma=1e-4), alpha=np.ones(M))
detector = sgp.KronTerm(Matern32Term(sigma=0.3, rho=0.02), beta=true_white)
y += sgp.GP(star + pointing + detector, t, yerr=true_white).sample(rng=rng)

plt.figure(layout="constrained")
plt.pcolormesh(24 * t, wavelength, y.T)
plt.gca().set(xlabel="Hours", ylabel="Wavelength (µm)")
plt.colorbar(label="Flux")
plt.show()

# %% [markdown]
# ## The model
#
# The likelihood is linear in the number of bands if each band's own noise is the same but for a
# factor. So `yerr` is 1, the red term has one `beta`, and `scale` carries each band's noise level.
# As `scale` multiplies every term, an amplitude in units of flux is divided by it.
#
# A `LinearTerm` with `beta` gives each band its own weights, and `beta` is their prior sd. The
# depths are one radius ratio, plus a weight on the transit's shape in each band. **Their scatter is
# a parameter.** Were it fixed and wide, each band would vote for the orbit that best hides a
# scatter which is not there, and 200 such votes bias the orbit by many σ.
#
# The shared patterns are straight lines in wavelength. On real data, add terms to them until the
# residuals of neighbouring bands no longer move together.


# %%
def make_gp(p):
    """The GP and its term for the depths, from numbers or tensors."""
    orbit = {name: p[name] for name in ("t0", "duration", "b", "ror", "u2")}
    flux = sgp.transit.limb_darkened(t, period=4, u1=p["u1"] + p["u1_slope"] * x, **orbit)
    shape = (flux.mean(axis=1) - 1) / p["ror"] ** 2  # the change in flux for a unit of depth
    white = p["white"]

    def shared(term, name):
        return sgp.KronTerm(term, alpha=p[name] * (1 + p[f"{name}_slope"] * x) / white)

    depths = sgp.KronTerm(LinearTerm(shape), beta=p["scatter"] / white)
    kernel = (
        shared(SHOTerm(sigma=1, rho=p["slow_rho"], Q=2**-0.5), "slow")
        + shared(WhiteTerm(sigma=1), "fast")
        + sgp.KronTerm(Matern32Term(sigma=1, rho=p["red_rho"]), beta=p["red"])
        + sgp.KronTerm(LinearTerm(trends), beta=0.01 / white)
        + depths
    )
    return sgp.GP(kernel, t, yerr=1.0, scale=white, mean=flux), depths


with pm.Model(coords={"time": t, "wavelength": wavelength}) as model:
    pm.Normal("t0", 0, 0.005)
    pm.LogNormal("duration", np.log(0.11), 0.1)
    pm.Uniform("b", 0, 0.8)
    pm.LogNormal("ror", np.log(0.12), 0.2)
    pm.Uniform("u1", 0, 0.5)
    pm.Uniform("u2", 0, 0.4)
    pm.Normal("u1_slope", 0, 0.1)
    pm.LogNormal("scatter", np.log(2e-4), 1)
    for name in ("slow", "fast"):
        pm.LogNormal(name, np.log(2e-4), 1)
        pm.Normal(f"{name}_slope", 0, 0.5)
    pm.LogNormal("slow_rho", np.log(0.05), 0.7)
    pm.LogNormal("red_rho", np.log(0.03), 0.7)
    pm.LogNormal("red", np.log(0.3), 1)
    pm.LogNormal("white", np.log(4e-4), 1, dims="wavelength")

    gp, _ = make_gp(model)
    gp.marginal("flux", observed=y, dims=("time", "wavelength"))
    draws = 100 if small else 500
    idata = pm.sample(draws, tune=draws + 100, chains=2, cores=1, init="adapt_diag", random_seed=0)

print(az.summary(idata, var_names=["~white"], round_to=6))
orbit_pulls = {}
for name, value in truth.items():
    orbit_pulls[name] = float((idata.posterior[name].mean() - value) / idata.posterior[name].std())
    print(f"{name} is {orbit_pulls[name]:+.1f} σ from the truth")

# %% [markdown]
# ## The spectrum
#
# `gp.weights` recovers what was integrated out. The fitted scatter would pull the depths towards
# their mean and flatten the features, so here we make their prior wide. Each draw then gives a mean
# and a covariance, and the spectrum is their mixture.

# %%
posterior = az.extract(idata, num_samples=200)
means, covariances = [], []
for i in range(200):
    draw = {name: values.isel(sample=i).to_numpy() for name, values in posterior.items()}
    gp, depths = make_gp(draw | {"scatter": 1.0})
    weights, spread = gp.weights(y, depths, return_cov=True)
    means.append(draw["ror"] ** 2 + weights[:, 0])
    covariances.append(spread[:, 0, :, 0])
depth = np.mean(means, axis=0)
covariance = np.mean(covariances, axis=0) + np.cov(means, rowvar=False)

error = np.diag(covariance) ** 0.5
chi2 = (depth - true_depth) @ np.linalg.solve(covariance, depth - true_depth)
print(f"Median error {1e6 * np.median(error):.0f} ppm; χ² = {chi2:.0f} for {M} true depths")

plt.figure(figsize=(8, 3.6), layout="constrained")
plt.errorbar(wavelength, 1e6 * depth, 1e6 * error, fmt=".", color="gray", lw=0.6, label="fit")
plt.plot(wavelength, 1e6 * true_depth, "C3", zorder=3, label="truth")
plt.gca().set(xlabel="Wavelength (µm)", ylabel="Depth (ppm)")
plt.legend()
plt.show()

# %% [markdown]
# Shared noise moves all the depths together, so give a retrieval `covariance`, and not the error
# bars alone.
#
# Masked cells and errors that differ from cell to cell keep this model exact, but make it slow:
# `docs/model.md` gives the costs, and the ways round them. Tutorial 7 fits real data with a
# ready-made model.
