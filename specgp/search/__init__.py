"""Search for dips that are equally deep in every band, under the noise of any `GP`.

For a template s and residuals r, the depth is −sᵀK⁻¹r / sᵀK⁻¹s. Put the baselines in the GP as a
``LinearTerm``, and they are integrated out. `make_grid` chooses the trials and `find` returns the
best candidates. `noise_peaks` and `false_alarm` say how often noise alone does as well. `scan` and
`periodogram` give the maps behind them. Times and durations are in the unit of the GP's times.
"""

from specgp.search._candidates import Candidate, false_alarm, find, noise_peaks
from specgp.search._grid import Grid, make_grid
from specgp.search._maps import Dips, periodogram, scan

__all__ = [
    "Candidate",
    "Dips",
    "Grid",
    "false_alarm",
    "find",
    "make_grid",
    "noise_peaks",
    "periodogram",
    "scan",
]
