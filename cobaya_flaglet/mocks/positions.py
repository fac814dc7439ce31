"""The positions of simulated galaxies: uniform, or following `simulation.clustering` and `.depth`."""

from collections.abc import Callable
from functools import partial

import healpy as hp
import numpy as np

from cobaya_flaglet.inputs.footprint.coverage import Footprint
from cobaya_flaglet.mocks.matter import MatterSlabs
from cobaya_flaglet.mocks.uneven_depth import DepthPattern
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.settings import Section

Proposal = Callable[[np.random.Generator, int], tuple[Real, Real]]
_FINEST = 2**29  # HEALPix's largest nside


def place(
    rng: np.random.Generator, propose: Proposal, z: Real, depth: DepthPattern | None
) -> tuple[Real, Real]:
    """Draw a colatitude and a longitude, in radians, for each galaxy of observed redshift `z`.

    `propose` draws candidate directions, and may return fewer than it was asked for. If there is a `depth`,
    each candidate is accepted with the chance that it gives. Drawing goes on until every galaxy has a place.
    """
    theta, phi = np.empty((2, z.size))
    waiting = np.arange(z.size)
    while waiting.size:
        tried = propose(rng, waiting.size)
        rows = waiting[: tried[0].size]
        theta[rows], phi[rows] = tried
        refused = (
            rng.random(rows.size) >= depth.chance(*tried, z[rows]) if depth else np.zeros(rows.size, bool)
        )
        waiting = np.append(rows[refused], waiting[rows.size :])
    return theta, phi


class Clustering:
    """Galaxies that cluster, as `simulation.clustering` describes them.

    In each slab of true redshift their density is max(0, 1 + bias * delta / D(z)), where delta is the density
    contrast of the matter and D is the growth factor.
    """

    def __init__(self, section: Section, footprint: Footprint, slabs: MatterSlabs) -> None:
        section.allow("bias", "follows_matter")
        self._biases = section.number("bias", above=0, at_most=100) / slabs.growth
        self.follows_matter = section.flag("follows_matter", True)
        self._footprint, self._slabs = footprint, slabs
        self._pixels = np.flatnonzero(footprint.healpix_map(slabs.nside))

    def densities(self, matter: Complex) -> list[Real]:
        """Return each slab's density of galaxies, as a cumulative sum over the footprint's pixels."""
        contrasts = (self._slabs.contrast(matter, index)[self._pixels] for index in range(len(matter)))
        # The floor leaves somewhere to go on a footprint that lies wholly in a void.
        return [
            np.cumsum((1 + bias * delta).clip(1e-6))
            for bias, delta in zip(self._biases, contrasts, strict=True)
        ]

    def place(
        self,
        rng: np.random.Generator,
        densities: list[Real],
        z_true: Real,
        z: Real,
        depth: DepthPattern | None,
    ) -> tuple[Real, Real]:
        slab = np.searchsorted(self._slabs.nodes[1:-1], z_true)
        theta, phi = np.empty((2, z.size))
        for index, density in enumerate(densities):
            rows = np.flatnonzero(slab == index)
            theta[rows], phi[rows] = place(rng, partial(self._propose, density), z[rows], depth)
        return theta, phi

    def _propose(self, density: Real, rng: np.random.Generator, number: int) -> tuple[Real, Real]:
        """Draw `number` directions from a slab's cumulative density, and drop those off the footprint."""
        nside, within = self._slabs.nside, (_FINEST // self._slabs.nside) ** 2
        pixels = hp.ring2nest(nside, self._pixels[np.searchsorted(density, density[-1] * rng.random(number))])
        theta, phi = hp.pix2ang(_FINEST, pixels * within + rng.integers(within, size=number), nest=True)
        covered = rng.random(number) < self._footprint.coverage(theta, phi)
        return theta[covered], phi[covered]
