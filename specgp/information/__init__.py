"""Forecast the errors of a planned observation, without simulating or sampling it.

`forecast` and `fisher_matrix` take a full noise model. `depth_error`, `binned_depth_error` and
`limiting_penalty` are closed forms for the depth alone. `photosphere` gives the amplitudes α of a
spotted star, and `bin_bands` the one band that the same photons would have made.
"""

from specgp.information._closed_forms import (
    bin_bands,
    binned_depth_error,
    depth_error,
    limiting_penalty,
)
from specgp.information._fisher import Forecast, fisher_matrix, forecast, trapezoid_jacobian
from specgp.information._photosphere import Photosphere, photosphere

__all__ = [
    "Forecast",
    "Photosphere",
    "bin_bands",
    "binned_depth_error",
    "depth_error",
    "fisher_matrix",
    "forecast",
    "limiting_penalty",
    "photosphere",
    "trapezoid_jacobian",
]
