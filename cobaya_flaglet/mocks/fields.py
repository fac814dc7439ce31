"""Random lensing fields, as functions of direction and of true redshift."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.spectra import ShearSpectra
from cobaya_flaglet.mocks.matter import MatterSlabs
from cobaya_flaglet.sky.harmonics import alm_of_multipole, alm_size, evaluate_at_points, white_noise
from cobaya_flaglet.statistic.multipoles import interpolation_matrix, multipole_nodes
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.memory import require_memory

_SAMPLES_PER_SHELL = 16


def _dual_hats(nodes: Real) -> tuple[Real, Real]:
    """z and nz[node, z], whose shears are the least-squares piecewise-linear fit to the shear at every z.

    Plain hat functions would smooth the alignments, which vary faster than any shell, to second order.
    """
    z = np.interp(np.arange(0, nodes.size - 1 + 1e-9, 1 / _SAMPLES_PER_SHELL), np.arange(nodes.size), nodes)
    hats = np.array([np.interp(z, nodes, unit) for unit in np.eye(nodes.size)])
    steps = np.diff(nodes)
    overlap = np.diag(np.convolve(steps, [1, 1]) / 3) + np.diag(steps / 6, 1) + np.diag(steps / 6, -1)
    return z, np.linalg.solve(overlap, hats)


class MockFields:
    """Random fields of the observables with the given `spins`, which have the exact (non-Limber) spectra.

    Each field is drawn at `shells` true redshifts, the `nodes`, and is linear in redshift between them. If
    `lognormal` or `with_matter` is set, the fields are built from `slabs` of matter, which a simulation can
    also use to cluster its galaxies.

    `keywords` are passed to the call of `ShearSpectra`. Each name in `weighted`, "nz_IA" or "nz_mag", adds
    one more field after the observables. That field is the shear that a galaxy gains per unit of its own
    alignment amplitude, or of its response q to magnification.
    """

    def __init__(
        self,
        cosmo: TabulatedCosmology,
        keywords: Mapping[str, Any],
        spins: tuple[int, ...],
        z_max: float,
        ell_max: int,
        shells: int,
        lognormal: bool = False,
        with_matter: bool = False,
        weighted: Sequence[str] = (),
    ) -> None:
        observables, spins = len(spins), (*spins, *[2] * len(weighted))
        self.observables, self.spins, self.ell_max = observables, spins, ell_max
        self.nodes = np.expm1(np.linspace(0, np.log1p(z_max), shells)).clip(max=z_max)
        rows = len(spins) * shells
        require_memory(
            f"{rows} shells up to ell = {ell_max}", 20 * rows * alm_size(ell_max), "Lower simulation.ell_max."
        )
        z, nz = _dual_hats(self.nodes)
        ells = multipole_nodes(2, ell_max)
        field_of = np.repeat(np.arange(len(spins)), shells)[:, None]
        nz = np.tile(nz, (len(spins), 1))
        own = {name: nz * (field_of == field) for field, name in enumerate(weighted, observables)}
        spectra = ShearSpectra(ells, z, nz * (field_of < observables), spins=np.repeat(spins, shells))
        blocks = spectra(cosmo, **keywords, **own).reshape(ells.size, len(spins), shells, len(spins), shells)
        every = np.array([[interpolation_matrix(ells, s, t) for t in spins] for s in spins])
        covariance = np.einsum("abln,naibj->laibj", every, blocks, optimize=True).reshape(-1, rows, rows)
        # One scale for each spin keeps the flexions, which are ell times larger, from drowning the rest.
        scale = np.einsum("lii->li", covariance).reshape(ell_max + 1, -1, shells).sum(axis=2)
        scale = scale @ np.equal.outer(spins, spins)
        scale = np.repeat(np.sqrt(scale.clip(1e-300)), shells, axis=1)[:, :, None]
        values, vectors = np.linalg.eigh(covariance / scale / scale.mT)
        self._factor = scale * (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.mT
        self.slabs = MatterSlabs(cosmo, self.nodes, ell_max, lognormal) if lognormal or with_matter else None
        if self.slabs:
            # Of all the factors of the covariance, the nearest to how each slab really lenses each shell.
            physical = np.zeros_like(covariance)
            physical[:, : observables * shells, : shells - 1] = np.tile(
                self.slabs.lensing, (1, observables, 1)
            )
            left, _, right = np.linalg.svd((self._factor / scale).mT @ physical)
            self._factor = self._factor @ left @ right

    def draw(self, rng: np.random.Generator, matter: Complex | None = None) -> Complex:
        """Draw the E-mode coefficients of one universe, as [field, shell, lm].

        `matter` may hold slabs that were already drawn, which the fields then follow.
        """
        alm = white_noise(rng, self.ell_max, self._factor.shape[1])
        if self.slabs:
            alm[: self.nodes.size - 1] = self.slabs.draw(rng) if matter is None else matter
        for ell, factor in enumerate(self._factor):
            index = alm_of_multipole(ell, self.ell_max)
            alm[:, index] = (factor @ alm.take(index, axis=1).view(float)).view(complex)
        return alm.reshape(len(self.spins), self.nodes.size, -1)

    def evaluate(self, alm: Complex, theta: Real, phi: Real, z: Real) -> list[np.ndarray]:
        """Evaluate each field at the angles `theta` and `phi`, in radians, and the true redshifts `z`."""
        position = np.interp(z, self.nodes, np.arange(self.nodes.size))
        order = np.argsort(position)
        position, where = position[order], np.column_stack([theta, phi])[order]
        fields = [np.zeros(z.size, dtype=complex if spin else float) for spin in self.spins]
        for shell in range(self.nodes.size):
            near = slice(*np.searchsorted(position, [shell - 1, shell + 1]))
            if near.stop > near.start:
                weight = 1 - np.abs(position[near] - shell)
                for field, e_mode, spin in zip(fields, alm[:, shell], self.spins, strict=True):
                    field[order[near]] += weight * evaluate_at_points(e_mode, spin, where[near])
        return fields
