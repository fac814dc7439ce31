"""The scales of a flaglet transform along one harmonic line, l or p."""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.transform.tiling import eta, kappa, last_scale, scale_band_limit

_MAX_SCALES = 1000


@dataclass(frozen=True)
class Scales:
    """How the multipoles, or the radial modes, are divided into scales.

    `kappa` holds each scale's wavelet kernel at every mode, and `limits` the band limit at which that scale
    is sampled. `eta` is the scaling kernel, which covers the modes below the first scale.
    """

    kappa: dict[int, Real]
    limits: dict[int, int]
    eta: Real

    @classmethod
    def tile(
        cls, band_limit: int, dilation: float, first: int, multiresolution: bool, names: tuple[str, str, str]
    ) -> "Scales":
        """Make the scales from `first` upwards. Messages call the first three arguments by `names`."""
        dilation = checks.number(names[1], dilation, above=1)
        last = last_scale(band_limit, dilation)
        setting = f"{names[0]} = {band_limit} and {names[1]} = {dilation}"
        first = checks.integer(f"{names[2]}, for {setting},", first, 0, last)
        if last - first >= _MAX_SCALES:
            raise InputError(f"{setting} give over {_MAX_SCALES} scales. Raise {names[1]}.")
        modes, scales = np.arange(band_limit), range(first, last + 1)
        return cls(
            {n: kappa(modes / dilation**n, dilation) for n in scales},
            {n: scale_band_limit(n, dilation, band_limit) if multiresolution else band_limit for n in scales},
            eta(modes / dilation**first, dilation),
        )

    def support(self, scale: int) -> slice:
        """The modes on which the scale's kernel is not zero. At a small dilation there may be none."""
        modes = np.flatnonzero(self.kappa[scale])
        return slice(int(modes[0]), int(modes[-1]) + 1) if modes.size else slice(0, 0)
