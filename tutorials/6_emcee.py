# %% [markdown]
# # 6. The NumPy likelihood under emcee
#
# Given numbers, `gp.log_likelihood` returns a number at once, with no model and no compilation.
# So any sampler or optimiser can call it. Here [emcee](https://emcee.readthedocs.io) fits a quasar
# in two bands that were never observed at the same time.

# %%
import os

import emcee
import matplotlib.pyplot as plt
import numpy as np

import specgp as sgp

steps = 300 if os.environ.get("SPECGP_TUTORIAL_SIZE") == "small" else 5000
rng = np.random.default_rng(6)

# %% [markdown]
# ## Bands with their own times
#
# The data are then 1-D, and `band` gives the band of each point. The times need not be sorted.
# Both bands follow one damped random walk with time scale τ, with no lag between them. Each has
# its own amplitude and mean magnitude.

# %%
bands, colours = ["g", "r"], ["tab:blue", "tab:red"]
band = np.repeat([0, 1], [150, 60])
t = rng.uniform(0, 1000, len(band))  # days
yerr = rng.uniform(0.01, 0.02, len(band))  # magnitudes


def make_gp(parameters):
    log_tau, log_sigma, ratio, *means = parameters
    term = sgp.terms.RealTerm(a=np.exp(2 * log_sigma), c=np.exp(-log_tau))
    kernel = sgp.KronTerm(term, alpha=[1.0, ratio])
    return sgp.GP(kernel, t, yerr=yerr, band=band, mean=np.array(means)[band])


names = ["ln τ", "ln σ", "r/g amplitude", "mean g", "mean r"]
truth = np.array([np.log(40), np.log(0.15), 0.7, 18.0, 17.6])
y = make_gp(truth).sample(rng=rng)

# %% [markdown]
# ## Sampling
#
# A `GP` never changes, so build a new one in each call. The priors are flat between bounds. The
# walkers start in a small ball around a rough guess.

# %%
lower = np.array([np.log(1), np.log(0.01), 0.0, 16.0, 16.0])
upper = np.array([np.log(300), np.log(1.0), 2.0, 20.0, 20.0])


def log_probability(parameters):
    if np.any(parameters < lower) or np.any(parameters > upper):
        return -np.inf
    return make_gp(parameters).log_likelihood(y)


guess = [np.log(20), np.log(y[band == 0].std()), 1.0, y[band == 0].mean(), y[band == 1].mean()]
walkers = guess + 0.01 * rng.standard_normal((16, len(guess)))
sampler = emcee.EnsembleSampler(*walkers.shape, log_probability)
sampler.run_mcmc(emcee.State(walkers, random_state=np.random.RandomState(6).get_state()), steps)

# %% [markdown]
# Trust the chain only if it is some 50 autocorrelation times long.

# %%
burn = steps // 4
longest = sampler.get_autocorr_time(discard=burn, tol=0).max()
print(f"The chain is {(steps - burn) / longest:.0f} autocorrelation times long.")

samples = sampler.get_chain(discard=burn, flat=True)
figure, axes = plt.subplots(1, len(names), figsize=(10, 2.2), layout="constrained")
for ax, name, values, true in zip(axes, names, samples.T, truth, strict=True):
    print(f"{name:>13} = {values.mean():6.3f} ± {values.std():.3f}   (true: {true:.3f})")
    ax.hist(values, bins=40, color="gray")
    ax.axvline(true, color="k")
    ax.set(xlabel=name, yticks=[])
plt.show()

# %% [markdown]
# ## Both light curves at every time
#
# At new times, `sample_conditional` returns all the bands. One draw for each of many posterior
# samples carries the uncertainty of the parameters too. The points in g fill the gaps in r.

# %%
grid = np.linspace(0, 1000, 1000)
curves = [
    make_gp(sample).sample_conditional(y, grid, rng=rng, include_mean=False) + sample[3:]
    for sample in rng.choice(samples, 200)
]
low, high = np.percentile(curves, [16, 84], axis=0)

figure, ax = plt.subplots(figsize=(10, 4), layout="constrained")
for m, (name, colour) in enumerate(zip(bands, colours, strict=True)):
    own = band == m
    ax.fill_between(grid, low[:, m], high[:, m], color=colour, alpha=0.3, lw=0)
    ax.errorbar(t[own], y[own], yerr[own], fmt=".", ms=4, color=colour, label=name)
ax.set(xlabel="Days", ylabel="Magnitude")
ax.invert_yaxis()
ax.legend()
plt.show()
