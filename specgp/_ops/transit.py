"""The Ops of the transit and the eclipse."""

from __future__ import annotations

from collections.abc import Sequence

from specgp._core import routines
from specgp._ops.base import CoreOp, Tensor, apply, runs


class LightCurve(CoreOp):
    """The flux at each time in each band."""

    index_inputs = (2,)
    differentiable_outputs = 1

    def reverse(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> Sequence[Tensor]:
        return apply(routines.light_curve_rev(self.routine, len(inputs)), *inputs, *cotangents)


@runs("limb_darkened")
class LimbDarkened(LightCurve):
    """The transit."""


@runs("limb_darkened_rev")
class LimbDarkenedRev(CoreOp):
    """The gradient of LimbDarkened."""


@runs("eclipse")
class Eclipse(LightCurve):
    """The eclipse."""


@runs("eclipse_rev")
class EclipseRev(CoreOp):
    """The gradient of Eclipse."""
