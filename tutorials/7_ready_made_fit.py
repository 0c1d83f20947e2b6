# %% [markdown]
# # 7. A ready-made fit of WASP-31 b
#
# One transit from VLT/FORS2, at 262 times in 16 bands (Fortune et al. 2024, A&A 686, A89). We fit
# all the bands at once with `specgp.fitting`, which builds and samples a ready-made model.
#
# ## Get the data
#
# Download `x_t.npy`, `x_l.npy` and `Y.npy` from the luas repository,
# <https://github.com/markfortune/luas>. At commit `4d1c803796b3` they are in
# `docs/source/tutorials/sample_data/WASP31b_FORS2_600B/`. Put them in a folder called
# `wasp31b-fors2`, and set the environment variable `SPECGP_DATA` to the folder that holds it.
#
# Without them, this tutorial says so and runs on a simulated stand-in with a flat spectrum.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import specgp as sgp

small = os.environ.get("SPECGP_TUTORIAL_SIZE") == "small"
period = 3.4058853  # days
catalogue = {"aor": 8.19, "b": 0.761}

folder = Path(os.environ.get("SPECGP_DATA", "."), "wasp31b-fors2")
if folder.is_dir():
    target = "WASP-31 b"
    t = np.load(folder / "x_t.npy")  # days from about mid-transit
    wavelength = np.load(folder / "x_l.npy") / 10  # Å to nm
    y = np.load(folder / "Y.npy").T  # stored band first; specgp wants time first
else:
    print(f"There is no folder {folder}. Using a SIMULATED stand-in, not WASP-31 b.")
    target = "Simulated stand-in"
    t, wavelength = np.linspace(-0.088, 0.12, 262), np.linspace(395, 620, 16)
    blueness = 500 / wavelength
    dip = sgp.transit.limb_darkened(
        t, period=period, t0=0.0, ror=0.125, u1=0.55 * blueness, u2=0.15, **catalogue
    )
    slow = sgp.KronTerm(sgp.terms.Matern32Term(sigma=4e-4, rho=0.03), alpha=blueness)
    fast = sgp.KronTerm(sgp.terms.WhiteTerm(sigma=4e-4), alpha=np.ones(16))
    y = sgp.GP(slow + fast, t, yerr=6e-4 * blueness, mean=dip).sample(rng=3)

if small:
    t, wavelength, y = t[::2], wavelength[2::4], y[::2, 2::4]

# %% [markdown]
# These data have no error bars, so the fit will find each band's white noise. For a table of your
# own, `sgp.io.read("my_file.csv")` returns the same kind of object.

# %%
curves = sgp.io.LightCurves.from_grid(t, y, wavelength=wavelength.round())
print(f"{target}: {len(t)} times in {len(wavelength)} bands")

figure, ax = plt.subplots(figsize=(7, 6), layout="constrained")
ax.set_prop_cycle(color=plt.cm.turbo(np.linspace(0.05, 0.95, len(wavelength))))
ax.plot(24 * t, y + 0.005 * np.arange(len(wavelength)), ".", ms=2)
ax.set(title=target, xlabel="Hours", ylabel="Flux + offset, blue at the bottom")
plt.show()

# %% [markdown]
# ## The fit
#
# Each band has its own radius ratio, limb darkening, linear baseline and white noise, and red noise
# if the data show it. The bands share the orbit, a slow variation, and any fast scatter.
#
# `fit` needs only the period, and goes on sampling until its chains agree, within a limit. These
# data alone cannot rule out a grazing transit, where the chains stick and `fit` warns of it. So we
# add the catalogue's impact parameter as a prior.
#
# In a notebook or on Linux, leave out `cores=1`. Always read the warnings.

# %%
effort = dict(draws=40, tune=80) if small else {}
result = sgp.fitting.fit(
    curves, period=period, priors={"b": (catalogue["b"], 0.018)}, cores=1, **effort
)

print("Warnings:", *result.warnings or ["none"], sep="\n  ")
print(result.summary.loc[["ror", "aor", "b", "duration"], ["mean", "sd", "ess_bulk", "r_hat"]])

# %% [markdown]
# Compare the orbit with the catalogue's. Since b had a prior, its agreement proves little. a/R*
# also depends on the duration, which comes from these data alone.

# %%
for name, value in catalogue.items():
    mean, sd = result.summary.loc[name, ["mean", "sd"]]
    print(f"{name} = {mean:.3f} ± {sd:.3f}, {abs(mean - value) / sd:.1f} σ from {value}")

# %% [markdown]
# ## The spectrum
#
# Shared noise moves all the depths together. So `depth_err`, the error of a band's depth, is
# larger than `relative_depth_err`, the error of its difference from the mean over the bands.

# %%
spectrum, covariance = result.spectrum, result.covariance.to_numpy()
depth, error, relative_error = (
    1e6 * spectrum[name].to_numpy() for name in ("depth", "depth_err", "relative_depth_err")
)
correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
print(f"Median error: {np.median(error):.0f} ppm, or {np.median(relative_error):.0f} ppm relative")
print(f"Median correlation: {np.median(correlation[np.triu_indices(len(depth), 1)]):.2f}")

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 3.6), width_ratios=[2, 1], layout="constrained"
)
left.errorbar(wavelength, depth, error, fmt="none", color="lightgray", lw=4, label="whole error")
left.errorbar(wavelength, depth, relative_error, fmt="ko", ms=4, label="relative error")
left.set(title=target, xlabel="Wavelength (nm)", ylabel="Depth (ppm)")
left.legend()
image = right.pcolormesh(wavelength, wavelength, correlation, vmin=-1, vmax=1, cmap="RdBu_r")
right.set(xlabel="Wavelength (nm)", ylabel="Wavelength (nm)")
figure.colorbar(image, label="Correlation of the depths")
plt.show()

# %% [markdown]
# The depths are correlated, so give a retrieval `result.covariance`, and not the error bars alone.
#
# `result.save("wasp31b")` writes the tables, figures and draws. To change the model, start from
# `sgp.fitting.build_model`, or write your own block as in tutorial 3.
