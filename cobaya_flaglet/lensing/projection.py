"""From rows of n(z) to angular spectra, in one cosmology.

On the grid x = ln f_K, with nu = ell + 1/2 and G = W / sqrt(f_K df_K/dchi), Limber's formula is

    nu^4 C / (2 M)^2 = int dx G_a G_b P(nu / f_K, x),

and `fftlog` gives the exact one from the same G. Kernels here carry the square root of the step in x.
The one-loop terms of the alignments always go by Limber's formula.
"""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from cobaya_flaglet.lensing.alignments import Alignments, Amplitudes, OneLoopTerms
from cobaya_flaglet.lensing.cosmology import SPEED_OF_LIGHT, TabulatedCosmology
from cobaya_flaglet.lensing.fftlog import BesselTransform, PowerFactors
from cobaya_flaglet.lensing.limber import add_integrals, add_unresolved
from cobaya_flaglet.lensing.power import PowerLines
from cobaya_flaglet.lensing.radial_grid import MARGIN, RadialGrid, SourceQuadrature, soft_step
from cobaya_flaglet.support.arrays import Mask, Real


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

    def _factors(self, pk: Real) -> PowerFactors:
        power = PowerLines(self._cosmo.z_pk, self._cosmo.k, pk, self._grid)
        if self._transform is None:
            return PowerFactors(power.amplitude(self._nu, 0, self._grid.size), [])
        return self._transform.factorise(power, self._inside)

    @cached_property
    def _growth(self) -> Real:
        return self._cosmo.growth_factor(self._grid.z)

    @cached_property
    def _measure(self) -> Real:
        """From masses of n(z) to the kernel of alignments with c_1 = 1."""
        return np.sqrt(self._grid.cosine / self._grid.f**3 / self._grid.step)

    @cached_property
    def _one_loop(self) -> OneLoopTerms:
        return OneLoopTerms(self._cosmo, self._nu[:, None] / self._grid.f, self._growth)

    @cached_property
    def _fine_weight(self) -> Real:
        weight = np.square(self._matter.amplitude)
        weight *= self._inside
        if self._transform is not None:
            weight *= self._transform.fine
        return weight

    def _limber_share(self, k_max: float | None) -> Real:
        """The weight of each node in an integral that is Limber's throughout."""
        return self._inside if k_max is None else self._inside * self._grid.beyond(self._nu / k_max)

    def _amplitudes(self, alignments: Alignments) -> Amplitudes:
        return alignments.amplitudes(self._cosmo.Omega_m, self._grid.z, self._growth)

    def e_modes(
        self, nz: Real, aligned: Mask, alignments: Alignments, k_max: float | None
    ) -> tuple[Real, Real]:
        """nu^4 C / (2 M)^2 from nz[z, row], in two parts: Limber's [pair, ell] and the exact [ell, a, b].

        With `k_max` the first is all of Limber's from below that wavenumber, and the second is empty.
        """
        grid, rows, matter = self._grid, nz.shape[1], self._matter
        whole = self._limber_share(k_max)
        nodes, share = (self._nodes, self._share) if k_max is None else (slice(None), whole)
        packed = np.zeros((rows * (rows + 1) // 2, self._nu.size))

        masses = grid.masses(nz)
        lensing = grid.efficiency(masses) * self._lensing
        fields = [(lensing, self._potential)]
        if alignments.A_IA != 0 or alignments.beyond_nla:
            if not aligned.all():
                nz, masses = nz * aligned, masses * aligned[:, None]
            amplitudes, shapes = self._amplitudes(alignments), masses * self._measure
            c1 = amplitudes[0]
            unresolved = c1**2 * (self._fine_weight if k_max is None else whole * matter.amplitude**2)
            if alignments.beyond_nla:
                cross = 2 * whole * self._one_loop.matter_shape(amplitudes)
                add_integrals(cross * self._potential.amplitude / matter.amplitude, lensing, shapes, packed)
                own = whole * self._one_loop.e_modes(amplitudes)
                add_integrals(own, shapes, shapes, packed)
                unresolved += own
            add_unresolved(unresolved, grid, nz, masses, self._measure, packed)
            if self._potential is matter:
                lensing += c1 * shapes
            else:
                fields.append((c1 * shapes, matter))

        for (left, one), (right, other) in combinations_with_replacement(fields, 2):
            weight = one.amplitude[:, nodes] * other.amplitude[:, nodes]
            weight *= share if one is other else 2 * share
            add_integrals(weight, left[:, nodes], right[:, nodes], packed)
        if self._transform is None or k_max is not None:
            return packed, np.empty((0, 0, 0))
        return packed, self._transform.spectra(fields)

    def b_modes(
        self, nz: Real, aligned: Mask, alignments: Alignments, k_max: float | None
    ) -> tuple[Real, Real]:
        """As `e_modes`. Only the one-loop terms have any, so the exact part is empty."""
        nz, rows = nz * aligned, nz.shape[1]
        packed = np.zeros((rows * (rows + 1) // 2, self._nu.size))
        if alignments.beyond_nla:
            masses = self._grid.masses(nz)
            shapes = masses * self._measure
            power = self._limber_share(k_max) * self._one_loop.b_modes(self._amplitudes(alignments))
            add_integrals(power, shapes, shapes, packed)
            add_unresolved(power, self._grid, nz, masses, self._measure, packed)
        return packed, np.empty((0, 0, 0))
