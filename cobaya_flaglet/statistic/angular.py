"""The angular half of the map: one window in multipole for each pair of scales and each separation."""

from dataclasses import dataclass, fields
from itertools import product

import numpy as np

from cobaya_flaglet.statistic.options import FlagletOptions
from cobaya_flaglet.statistic.wigner_d import wigner_d
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.transform.tiling import directional_factor, kappa, last_scale

SLIVER = 0.15


@dataclass(frozen=True, eq=False)
class AngularWindows:
    """weights[window, l] = (2l+1) / 8 pi^2 kappa(l / lam^i) kappa(l / lam^i2) P_l(cos dtheta).

    Directional flaglets replace P_l by `pair_factor`. Angles are in degrees.
    """

    weights: Real
    i: Index
    i2: Index
    dtheta: Real
    orientation: Real
    orientation2: Real

    def __len__(self) -> int:
        return self.i.size

    def __getitem__(self, keep: Index) -> "AngularWindows":
        return AngularWindows(*(getattr(self, item.name)[keep] for item in fields(self)))

    @property
    def whole_sky_mode_counts(self) -> Real:
        """How many independent real modes each window would average on the whole sky."""
        degeneracy = 2 * np.arange(self.weights.shape[1]) + 1
        return np.abs(self.weights).sum(axis=1) ** 2 / (self.weights**2 / degeneracy).sum(axis=1)

    @property
    def support(self) -> tuple[Index, Index]:
        """The first and the last multipole of each window."""
        used = self.weights != 0
        return used.argmax(axis=1), used.shape[1] - 1 - used[:, ::-1].argmax(axis=1)


def angular_kernels(options: FlagletOptions) -> dict[int, Real]:
    """kappa(l / lam^i) of each scale i, zero outside [ell_min, ell_max].

    A scale of which that range holds only a sliver (under 15% of its sum of kappa^2) is left out.
    """
    lam = options.lam
    ell = np.arange(int(options.ell_max * lam**2) + 2)
    inside = (ell >= options.ell_min) & (ell <= options.ell_max)
    kernels = {}
    for i in range(int(np.log(options.ell_min) / np.log(lam)), last_scale(options.ell_max + 1, lam) + 1):
        whole = kappa(ell / lam**i, lam)
        kernels[i] = (
            (whole * inside)[: options.ell_max + 1],
            (whole**2 @ inside) / max(float(whole @ whole), 1e-300),
        )
    least = min(SLIVER, max(float(share) for _, share in kernels.values()))
    return {i: kernel for i, (kernel, share) in kernels.items() if share >= least}


def pair_factor(ell_max: int, N: int, dtheta: float, orientation: float, orientation2: float) -> Real:
    """sum_nn' conj(zeta_ln) exp(i n a) d^l_nn'(dtheta) exp(-i n' b) zeta_ln', which is P_l for N = 1.

    a and b are the orientations of the two flaglets, from the great circle through both. Radians.
    """
    zeta = directional_factor(ell_max + 1, N).T
    total = np.zeros(ell_max + 1, dtype=complex)
    for n, n2 in product(range(1 - N, N, 2), repeat=2):
        phase = np.exp(1j * (n * orientation - n2 * orientation2))
        total += zeta[n + N - 1].conj() * zeta[n2 + N - 1] * phase * wigner_d(n, n2, ell_max, dtheta)
    return total.real


def flaglet_windows(options: FlagletOptions) -> AngularWindows:
    """Make every window that the options ask for, in order of preference. Some may be redundant."""
    kernels = angular_kernels(options)
    norm = (2 * np.arange(options.ell_max + 1) + 1) / (8 * np.pi**2)
    turns = list(product(options.orientations, repeat=2))
    rows = []
    for dtheta, (turn, turn2) in product(options.dtheta, turns):
        factor = pair_factor(options.ell_max, options.N, *np.radians([dtheta, turn, turn2]))
        for step, i in product(range(1 + options.cross_scales), kernels):
            if i + step in kernels:
                envelope = norm * kernels[i] * kernels[i + step]
                if np.abs(envelope * factor).max() > 1e-10 * envelope.max():
                    rows.append((envelope * factor, i, i + step, dtheta, turn, turn2))
    return AngularWindows(*(np.array(column) for column in zip(*rows, strict=True)))
