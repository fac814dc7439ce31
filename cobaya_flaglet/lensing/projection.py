"""From rows of n(z) to angular spectra, in one cosmology.

On the grid x = ln f_K, with nu = ell + 1/2 and G = W / sqrt(f_K df_K/dchi), Limber's formula is

    nu^4 C / (2 M)^2 = int dx G_a G_b P(nu / f_K, x),

and `fftlog` gives the exact one from the same G. Kernels here carry the square root of the step in x.
The one-loop terms of the alignments, the reduced shear and magnification always go by Limber's formula.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from cobaya_flaglet.lensing.alignments import Alignments, Amplitudes, OneLoopTerms
from cobaya_flaglet.lensing.cosmology import SPEED_OF_LIGHT, TabulatedCosmology
from cobaya_flaglet.lensing.fftlog import BesselTransform, PowerFactors
from cobaya_flaglet.lensing.limber import add_integrals, add_unresolved
from cobaya_flaglet.lensing.power import PowerLines
from cobaya_flaglet.lensing.radial_grid import MARGIN, RadialGrid, Rows, SourceQuadrature, soft_step
from cobaya_flaglet.lensing.reduced_shear import reduced_shear_spectrum
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.compiled import scratch


@dataclass(frozen=True, eq=False)
class SourceTerms:
    """The redshift distributions that a projection takes, each as [z, row].

    Attributes
    ----------
    nz
        The distributions of the galaxies that are lensed.
    aligned
        Pairs of distributions and a model of their alignments. A row's alignments are the sum over the pairs.
    nonlinear
        The distributions with each galaxy weighted by its coefficient of convergence times shear, or None if
        there is no reduced shear or magnification.
    """

    nz: Real
    aligned: list[tuple[Real, Alignments]]
    nonlinear: Real | None

    @property
    def beyond_nla(self) -> bool:
        return any(model.beyond_nla for _, model in self.aligned)


class Projection:
    """The tables of a projection that depend on the cosmology but not on the redshift distributions.

    Without a `transform`, the projection uses Limber's approximation.
    """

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
        self._poisson = 1.5 * cosmo.Omega_m * (cosmo.H0 / SPEED_OF_LIGHT) ** 2 * (1 + grid.z)
        self._lensing = np.sqrt(grid.f / grid.cosine * grid.step)
        self._by_matter = self._lensing * self._poisson
        if cosmo.pk_weyl is None:
            self._lensing = self._by_matter
        else:
            self._potential = self._factors(cosmo.pk_weyl)

        # The reduced shear's integrand falls as the cube of the distance, so it needs no nearer nodes.
        self._lenses = slice(quadrature.node(quadrature.depth / 500))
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
    def _reduced_shear(self) -> Real:
        """J[ell, node], along Limber's lines, at the nodes `_lenses`."""
        nodes = self._lenses
        return reduced_shear_spectrum(self._cosmo, self._nu, self._grid.f[nodes], self._grid.z[nodes])

    @cached_property
    def _fine_weight(self) -> Real:
        weight = np.square(self._matter.amplitude)
        weight *= self._inside
        if self._transform is not None:
            weight *= self._transform.fine
        return weight

    def _limber_share(self, k_max: float | None) -> Real:
        """The weights [ell or 1, node] of an integral that is Limber's throughout."""
        return self._inside[None] if k_max is None else self._inside * self._grid.beyond(self._nu / k_max)

    def _aligned(self, terms: SourceTerms, masses: Real) -> list[tuple[Rows, Amplitudes]]:
        """The aligned rows, with amplitudes that turn their masses into kernels. `masses` are of all rows."""
        parts = []
        for nz, model in terms.aligned:
            c1, c_delta, c2 = model.amplitudes(self._cosmo.Omega_m, self._grid.z, self._growth)
            rows = Rows(nz, masses if nz is terms.nz else self._grid.masses(nz))
            parts.append((rows, (c1 * self._measure, c_delta * self._measure, c2 * self._measure)))
        return parts

    def integrals(self, terms: SourceTerms, modes: Sequence[str], k_max: float | None) -> tuple[Real, Real]:
        """nu^4 C / (2 M)^2 in two parts: Limber's [pair, mode, ell], and the exact [ell, a, b] of EE.

        With `k_max` the first is all of Limber's from below that wavenumber, and the second is empty.
        """
        rows, masses = terms.nz.shape[1], self._grid.masses(terms.nz)
        parts = self._aligned(terms, masses)
        packed = np.zeros((rows * (rows + 1) // 2, len(modes), self._nu.size))
        self._add_shape_power(parts, terms.beyond_nla, modes, k_max, packed)
        if "EE" not in modes:
            return packed, np.empty((0, 0, 0))
        return packed, self._add_matter_terms(terms, masses, parts, k_max, packed[:, modes.index("EE")])

    def _add_shape_power(
        self,
        parts: list[tuple[Rows, Amplitudes]],
        beyond_nla: bool,
        modes: Sequence[str],
        k_max: float | None,
        packed: Real,
    ) -> None:
        """Add the shapes' own one-loop power, and what the grid misses of their linear power."""
        whole, packed = self._limber_share(k_max), packed.reshape(len(packed), -1)
        for (left, one), (right, other) in combinations_with_replacement(parts, 2):
            count = 1 if left is right else 2
            weight = scratch("weight", (len(modes), self._nu.size, self._grid.size))
            by_line = weight.reshape(-1, self._grid.size)
            if beyond_nla:
                for mode, target in zip(modes, weight, strict=True):
                    self._one_loop.between_shapes(one, other, mode, count * whole, target)
                add_integrals(by_line, left.masses, right.masses, packed)
            else:
                weight[...] = 0
            if "EE" in modes:
                fine = self._fine_weight if k_max is None else whole * self._matter.amplitude**2
                weight[modes.index("EE")] += (count * one[0] * other[0]) * fine
            add_unresolved(by_line, self._grid, left, right, packed)

    def _add_matter_terms(
        self,
        terms: SourceTerms,
        masses: Real,
        parts: list[tuple[Rows, Amplitudes]],
        k_max: float | None,
        packed: Real,
    ) -> Real:
        """Add the rest of Limber's part of EE to packed[pair, ell], and return the exact part."""
        grid, matter, whole = self._grid, self._matter, self._limber_share(k_max)
        efficiency = grid.efficiency(masses)
        lensing = efficiency * self._lensing
        intrinsic = sum((amplitudes[0] * part.masses for part, amplitudes in parts), np.zeros_like(masses))
        if terms.beyond_nla:
            potential = 1 if self._potential is matter else self._potential.amplitude / matter.amplitude
            weight = scratch("weight", matter.amplitude.shape)
            for part, amplitudes in parts:
                self._one_loop.matter_shape(amplitudes, 2 * whole * potential, weight)
                add_integrals(weight, lensing, part.masses, packed)
        if terms.nonlinear is not None:
            squared = grid.squared_efficiency(grid.masses(terms.nonlinear))
            squared *= self._by_matter * self._poisson * grid.f
            linear = efficiency * self._by_matter + intrinsic
            some = self._lenses
            add_integrals(2 * whole[:, some] * self._reduced_shear, squared[:, some], linear[:, some], packed)

        fields = [(lensing + intrinsic if self._potential is matter else lensing, self._potential)]
        if parts and self._potential is not matter:
            fields.append((intrinsic, matter))
        nodes, share = (self._nodes, self._share) if k_max is None else (slice(None), whole)
        for (left, one), (right, other) in combinations_with_replacement(fields, 2):
            weight = one.amplitude[:, nodes] * other.amplitude[:, nodes]
            weight *= share if one is other else 2 * share
            add_integrals(weight, left[:, nodes], right[:, nodes], packed)
        if self._transform is None or k_max is not None:
            return np.empty((0, 0, 0))
        return self._transform.spectra(fields)
