"""From rows of n(z) to angular spectra, in one cosmology.

On the grid x = ln f_K, with nu = ell + 1/2 and G = W / sqrt(f_K df_K/dchi), Limber's formula is

    nu^4 C / (2 M)^2 = int dx G_a G_b P(nu / f_K, x),

and `fftlog` gives the exact one from the same G. Kernels here carry the square root of the step in x.
"""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from cobaya_flaglet.lensing.cosmology import SPEED_OF_LIGHT, TabulatedCosmology
from cobaya_flaglet.lensing.fftlog import BesselTransform, Factors
from cobaya_flaglet.lensing.limber import add_integrals, add_unresolved
from cobaya_flaglet.lensing.power import PowerLines
from cobaya_flaglet.lensing.radial import MARGIN, RadialGrid, SourceQuadrature, soft_step
from cobaya_flaglet.support.arrays import Mask, Real

NLA_STRENGTH = 5e-14 * 2.77536627e11  # C_1 rho_crit
NLA_PIVOT = 0.62


class Projection:
    """All that depends on the cosmology and not on the rows. Without a `transform` it is Limber's."""

    def __init__(
        self,
        cosmo: TabulatedCosmology,
        nu: Real,
        quadrature: SourceQuadrature,
        transform: BesselTransform | None,
        chi_min: float,
    ) -> None:
        self._cosmo, self._nu, self._transform = cosmo, nu, transform
        self._grid = grid = RadialGrid(quadrature, cosmo)
        limit = float(grid.size - MARGIN)
        if chi_min > 0:
            limit = min(limit, float(grid.position(cosmo.transverse_distance(chi_min))))
        self._inside = inside = soft_step(np.subtract(limit, np.arange(grid.size)))

        self._matter = self._potential = self._factors(cosmo.pk)
        self._lensing = np.sqrt(grid.f / grid.cosine * grid.step)
        if cosmo.pk_weyl is None:
            self._lensing *= 1.5 * cosmo.Omega_m * (cosmo.H0 / SPEED_OF_LIGHT) ** 2 * (1 + grid.z)
        else:
            self._potential = self._factors(cosmo.pk_weyl)

        # The nodes that Limber's formula covers, and its share of them.
        first = 0 if transform is None else min(transform.first_near, int(limit) - 1)
        self._nodes = nodes = slice(max(first, 0), max(int(limit) + 2, 1))
        self._share = edge = inside[nodes]
        if transform is not None:  # the transform holds edge^2 of the node at chi_min, rather than edge
            self._share = transform.near[:, nodes] * edge**2 + transform.fine[:, nodes] * (edge - edge**2)

    def _factors(self, pk: Real) -> Factors:
        power = PowerLines(self._cosmo.z_pk, self._cosmo.k, pk, self._grid)
        if self._transform is None:
            return Factors(power.amplitude(self._nu, 0, self._grid.size), [])
        return self._transform.factorise(power, self._inside)

    @cached_property
    def _alignment(self) -> Real:
        """From masses of n(z) to the kernel of alignments with A_IA = 1 and eta_IA = 0."""
        grid, cosmo = self._grid, self._cosmo
        measure = np.sqrt(grid.cosine / grid.f**3 / grid.step)
        return -NLA_STRENGTH * cosmo.Omega_m / cosmo.growth_factor(grid.z) * measure

    @cached_property
    def _fine_weight(self) -> Real:
        weight = np.square(self._matter.amplitude)
        weight *= self._inside
        if self._transform is not None:
            weight *= self._transform.fine
        return weight

    def spectra(
        self, nz: Real, aligned: Mask, A_IA: float, eta_IA: float, k_max: float | None
    ) -> tuple[Real, Real]:
        """nu^4 C / (2 M)^2 from nz[z, row], in two parts: Limber's [pair, ell] and the exact [ell, a, b].

        With `k_max` the first is all of Limber's from below that wavenumber, and the second is empty.
        """
        grid, rows, matter = self._grid, nz.shape[1], self._matter
        nodes, share, below = self._nodes, self._share, None
        if k_max is not None:
            nodes = slice(None)
            share = below = self._inside * grid.beyond(self._nu / k_max)
        packed = np.zeros((rows * (rows + 1) // 2, self._nu.size))

        masses = grid.masses(nz)
        lensing = grid.efficiency(masses) * self._lensing
        fields = [(lensing, self._potential)]
        if A_IA != 0:
            if not aligned.all():
                nz, masses = nz * aligned, masses * aligned[:, None]
            strength = A_IA * self._alignment * ((1 + grid.z) / (1 + NLA_PIVOT)) ** eta_IA
            if self._potential is matter:
                lensing += masses * strength
            else:
                fields.append((masses * strength, matter))
            weight = self._fine_weight if below is None else below * matter.amplitude**2
            add_unresolved(weight, grid, nz, masses, strength, packed)

        for (left, one), (right, other) in combinations_with_replacement(fields, 2):
            weight = one.amplitude[:, nodes] * other.amplitude[:, nodes]
            weight *= share if one is other else 2 * share
            add_integrals(weight, left[:, nodes], right[:, nodes], packed)
        if self._transform is None or k_max is not None:
            return packed, np.empty((0, 0, 0))
        return packed, self._transform.spectra(fields)
