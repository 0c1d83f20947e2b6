# %% [markdown]
# # 8. From a JWST pipeline file to a retrieval
#
# We write a simulated `x1dints` file, cut and bin it, fit it with a table of limb darkening and a
# starspot, and export the spectrum. Each step also has a command, which is given beside it.
#
# ## A simulated visit
#
# A hot Saturn, from 2.8 to 5.2 µm, with a CO₂ band at 4.3 µm. The detector settles in the first
# quarter of an hour, the flux drifts, all pixels share a little noise, and the planet crosses a
# spot. With a file of your own, skip to the next section.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from astropy.io import fits
from astropy.table import Table

import specgp as sgp

small = os.environ.get("SPECGP_TUTORIAL_SIZE") == "small"
folder = Path("tutorial-8")  # each run replaces the files that it writes there
folder.mkdir(exist_ok=True)
rng = np.random.default_rng(8)

period, t0 = 4.055, 60000.5
t = t0 + np.arange(-700, 700) * 15 / 86400  # integrations of 15 s
wave = np.linspace(2.8, 5.2, 600)
true_depth = 0.021 + 1e-3 * np.exp(-0.5 * ((wave - 4.35) / 0.15) ** 2)
u1, u2 = 0.4 / wave, 0.5 / wave

light = sgp.transit.limb_darkened(
    t, period=period, t0=t0, ror=np.sqrt(true_depth), b=0.45, duration=0.12, u1=u1, u2=u2
)
spot = np.outer(np.exp(-0.5 * ((t - t0 - 0.015) / 0.005) ** 2), 4e-3 / wave)
settling = 3e-3 * np.exp(-(t - t[0]) / 0.003)
shared = sgp.GP(sgp.terms.Matern32Term(sigma=3e-5, rho=0.03), t, yerr=5e-5).sample(rng=rng)
star = 0.2 * (wave / 3) ** -3  # Jy
flux = star * (light + spot) * (1 - settling - 4e-3 * (t - t0) + shared)[:, None]
error = np.broadcast_to(3e-3 * np.sqrt(0.2 * star), flux.shape)
flux += rng.normal(0, error)
hit = rng.random(flux.shape) < 1e-3  # cosmic rays, which the pipeline flags
flux[hit] *= 2

spectra = {
    "INT_NUM": np.arange(t.size) + 1,
    "TDB-MID": t,
    "WAVELENGTH": np.broadcast_to(wave, flux.shape),
    "FLUX": flux,
    "FLUX_ERROR": error,
    "DQ": hit.astype(np.int32),
}
primary = fits.PrimaryHDU(header=fits.Header({"EFFINTTM": 15.0}))
table = fits.BinTableHDU(Table(spectra), name="EXTRACT1D")
fits.HDUList([primary, table]).writeto(folder / "simulated_x1dints.fits", overwrite=True)

# A stellar model's limb darkening is seldom quite right, and this one is 0.03 off.
limb = Table({"wavelength (um)": wave, "u1": u1 + 0.03, "u2": u2})
limb.write(folder / "limb.csv", overwrite=True)

# %% [markdown]
# ## Cut and bin
#
# Leave out the settling, keep 3 to 5 µm, and bin to a resolving power of 30 and to two minutes.
# The notes say what was done.
#
#     specgp inspect simulated_x1dints.fits --exclude :60000.395 --wavelengths 3:5 \
#         --bin-wavelength 30 --bin-time 120

# %%
curves = sgp.io.read(
    folder / "simulated_x1dints.fits",
    exclude=":60000.395",
    wavelengths="3:5",
    bin_wavelength=10 if small else 30,
    bin_time=240 if small else 120,
)
print(*curves.notes, sep="\n")

time, grid = curves.to_grid()
figure, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
ax.plot(time, np.nanmean(grid / np.nanmedian(grid, axis=0), axis=1), ".")
ax.set(xlabel="BMJD (TDB)", ylabel="Relative flux, all bands")
ax.ticklabel_format(useOffset=False)
plt.show()

# %% [markdown]
# ## Fit
#
# The bump just after mid-transit is the spot. Give its time roughly: the fit finds its time and
# width, and its height in each band. Had we missed it, a warning would name the flag to add.
#
# The bands of this simulation have no red noise of their own, so `noise="shared"` is enough, and
# quicker. Leave that out for real data. In a notebook or on Linux, leave out `cores=1` too.
#
#     specgp fit simulated_x1dints.fits --exclude :60000.395 --wavelengths 3:5 \
#         --bin-wavelength 30 --bin-time 120 --period 4.055 --noise shared \
#         --limb-darkening limb.csv --spot 60000.514 --out results

# %%
effort = dict(draws=40, tune=80) if small else {}
result = sgp.fitting.fit(
    curves,
    period=period,
    noise="shared",
    limb_darkening=folder / "limb.csv",
    spot=60000.514,
    cores=1,
    **effort,
)
result.save(folder / "results", overwrite=True)
print("Warnings:", *result.warnings or ["none"], sep="\n  ")
print(result.tables["events"])

# %% [markdown]
# Look at the figures before the numbers. The residuals in `summed.png` should hold no bump or step.
# In `rms.png`, what lies above the white-noise line before the GP is the correlated noise.

# %%
for name in ("summed.png", "rms.png"):
    figure, ax = plt.subplots(figsize=(9, 7), layout="constrained")
    ax.imshow(plt.imread(folder / "results" / name))
    ax.set_axis_off()
    plt.show()

# %% [markdown]
# ## Export
#
# petitRADTRANS takes the covariance of the depths. TauREx and POSEIDON take one error for each
# band, and `export` says what that loses.
#
#     specgp export results --to petitradtrans --out spectrum.fits
#     specgp export results --to taurex --out spectrum.dat

# %%
print(result.export(folder / "spectrum.fits", to="petitradtrans", overwrite=True))
print(result.export(folder / "spectrum.dat", to="taurex", overwrite=True))

centre, depth, depth_err, width = np.loadtxt(folder / "spectrum.dat").T
figure, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
ax.plot(wave, 1e6 * true_depth, color="0.6", label="truth")
ax.errorbar(centre, 1e6 * depth, 1e6 * depth_err, width / 2, fmt="o", label="spectrum.dat")
ax.set(xlabel="Wavelength (µm)", ylabel="Depth (ppm)")
ax.legend()
plt.show()
