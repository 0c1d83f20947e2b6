"""The Ops of the limb-darkened light curve."""

from __future__ import annotations

from collections.abc import Sequence

from specgp._core import routines
from specgp._ops.base import CoreOp, Tensor, apply, runs


@runs("limb_darkened")
class LimbDarkened(CoreOp):
    """The flux at each time in each band."""

    index_inputs = (2,)
    differentiable_outputs = 1

    def reverse(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> Sequence[Tensor]:
        return apply(routines.limb_darkened_rev(self.routine), *inputs, *cotangents)


@runs("limb_darkened_rev")
class LimbDarkenedRev(CoreOp):
    """The gradient of LimbDarkened."""
