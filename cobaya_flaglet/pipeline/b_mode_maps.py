"""Where a catalogue's B modes are: their power in cells of the sky, by band of scales and slab of radius."""

from collections.abc import Callable
from dataclasses import dataclass

import healpy
import numpy as np

from cobaya_flaglet.estimator.galaxy_transform import GalaxyTransform
from cobaya_flaglet.estimator.radial_table import fit
from cobaya_flaglet.pipeline.checked_catalogue import CheckedCatalogue, mean_edges
from cobaya_flaglet.pipeline.transform_catalogue import transform_catalogue
from cobaya_flaglet.sky.harmonics import SphereGrid, alm_multipoles, resized, white_noise
from cobaya_flaglet.sky.mask import SkyMask, fold
from cobaya_flaglet.statistic.angular import angular_kernels
from cobaya_flaglet.statistic.wigner_d import AngleGrid
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Complex, Index, Mask, Real
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey, SurveyLike

_BANDS, _SLABS, _DRAWS = 3, 4, 4
_FEWEST_MODES, _MOST_CELLS = 12, 120  # in a cell; on the footprint
_LEAST_FILLED = 0.15  # of a typical cell's noise


@dataclass(frozen=True, eq=False)
class BModeBand:
    """The map of B-mode power in one band of angular scales.

    sigmas[slab, cell] is the number of standard deviations by which the power exceeds that of the noise and
    the leaked E modes. The `cells` are HEALPix pixels of `nside`, in RING order. Their galaxies lie about
    centres[RA or Dec, cell], in degrees. The band has more than half of its greatest weight between the two
    multipoles `ells`.
    """

    ells: tuple[int, int]
    nside: int
    cells: Index
    centres: Real
    sigmas: Real


@dataclass(frozen=True, eq=False)
class BModeMaps:
    """Maps of a catalogue's B-mode power, for a few bands of angular scales and slabs of radius.

    `radii` (in Mpc) and `redshifts` give the slabs' limits, as [slab, nearest or farthest]. The maps hold no
    E modes, so they are safe to look at in a blinded analysis.
    """

    bands: list[BModeBand]
    radii: Real
    redshifts: Real
    blinded: bool

    @classmethod
    @parallel.together()
    def of(cls, survey: SurveyLike) -> "BModeMaps":
        """Read the survey's catalogue, and map its B modes."""
        plan = Survey(survey)
        if "shear" not in plan.observables:
            raise plan.settings.error("observables", "lacks the shear, whose B modes are mapped. Add it.")
        catalogue = CheckedCatalogue(plan, mean_edges(plan))
        setup = AnalysisSetup.of(plan, catalogue.summary.histogram)
        statistic, cells, basis = setup.statistic, setup.histogram, setup.statistic.basis
        transform = transform_catalogue(plan, catalogue, setup, statistic.ell_max)[0]
        member, shares = _slabs(setup), cells.weight / cells.weight.sum()
        # The sum of flaglets, over all radial scales, that is most like each slab.
        slabs = fit(1.0 * member, statistic.features.matrix @ basis(cells.z), shares)
        spectra = np.einsum("sf,lfg,sg->ls", slabs, setup.shear_spectra, slabs, optimize=True).clip(0)
        slabs = np.hstack([slabs * (name == "shear") for name in plan.observables])
        kernels = np.array(list(angular_kernels(plan.options).values()))
        groups = np.array_split(kernels, min(_BANDS, len(kernels)))
        bands = [
            _band(np.sqrt(np.sum(group**2, 0)), slabs @ statistic.matrix, spectra, transform)
            for group in parallel.progress(groups, "Mapping", unit="band")
        ]
        z = np.array([cells.z[inside][[0, -1]] for inside in member])
        return cls(bands, basis.radius(z), plan.redshifts.nominal(z), plan.blind)


def _slabs(setup: AnalysisSetup) -> np.ndarray:
    """Say which cells of redshift are in each slab, as [slab, cell]. Slabs have about equal weight.

    A tomographic bin is never split between two slabs.
    """
    cells, basis = setup.histogram, setup.statistic.basis
    keys = basis(cells.z).argmax(axis=0) if basis.tomographic else basis.radius(cells.z)
    group = np.unique(keys, return_inverse=True)[1]
    shares = np.bincount(group, cells.weight) / cells.weight.sum()
    count = min(_SLABS, setup.statistic.features.j.size)
    slab = (count * (np.cumsum(shares) - shares / 2)).astype(int)[group]
    member = slab == np.unique(slab)[:, None]
    return member & basis(cells.z).any(axis=0)


def _leaked_power(kernel: Real, spectrum: Real, mask: SkyMask, grid: SphereGrid) -> Real:
    """The mean square of the filtered B modes that the mask makes of E modes, from a few random fields."""
    top, last, rng = kernel.size - 1, spectrum.size - 1, np.random.default_rng(0)
    weight, total = grid.synthesis(resized(mask.smooth_alm[None], top))[0], np.zeros(grid.shape)
    for _ in range(_DRAWS):
        shear = grid.synthesis(np.sqrt(spectrum)[alm_multipoles(last)] * white_noise(rng, last), 2)
        b_modes = grid.analysis(weight * shear, top, 2)[1:] * kernel[alm_multipoles(top)]
        total += grid.synthesis(b_modes)[0] ** 2
    return total / _DRAWS


def _noise_power(kernel: Real, patterns: Complex) -> Complex:
    """The variance of a filtered map: the noise's patterns, blurred by the square of the flaglet."""
    top = kernel.size - 1
    angles, count = AngleGrid(3 * top), (2 * np.arange(top + 1) + 1) / (4 * np.pi)
    blur = angles.project(angles.series(kernel * count, 2, 0) ** 2, top) / count
    return resized(patterns, top) * blur[alm_multipoles(top)]


def _band(kernel: Real, slabs: Real, spectra: Real, transform: GalaxyTransform) -> BModeBand:
    """Map the B modes of the band whose weight at each multipole is `kernel`.

    slabs[slab, (observable, p)] gives each slab as a combination of the radial modes, and spectra[l, slab] is
    its fiducial spectrum.
    """
    kernel, mask = np.trim_zeros(kernel, "b"), transform.mask
    top, spectra = kernel.size - 1, spectra[: 3 * kernel.size // 2 + 30]
    count = 2 * np.arange(top + 1) + 1
    mode_area = float(4 * np.pi * (count @ kernel**4) / (count @ kernel**2) ** 2)
    area = max(_FEWEST_MODES * mode_area, 4 * np.pi * mask.f_sky / _MOST_CELLS)
    nside = max(1, round(np.sqrt(np.pi / 3 / area)))
    grid = mask.grid(2 * top + len(spectra), top)
    cells, cell_of = np.unique(healpy.ang2pix(nside, grid.theta[:, None], grid.phi), return_inverse=True)

    def summed(values: Real) -> Real:
        return np.bincount(cell_of.ravel(), (values * grid.weights).ravel()).astype(float)

    # The measured noise has the shear's own variance, which the mask's shot noise would bring in again.
    window, last = (count * kernel**2)[None], len(spectra) - 1
    shot = np.full(top + 1, mask.shot)
    leaks, twice = (
        fold(window, x, (2,), last)[1][0, 0, 0] @ spectra for x in (mask.spectrum[: top + 1] + shot, shot)
    )
    leaked = _leaked_power(kernel, spectra[:, leaks.argmax()], mask, grid)
    assert mask.patterns is not None
    patterns, sigmas = _noise_power(kernel, mask.patterns.alm), []
    for row, leak, again in zip(slabs, leaks / leaks.max(), twice / window.sum(), strict=True):
        levels = mask.patterns.matrices @ row @ row
        noise = grid.synthesis((levels @ patterns)[None])[0].clip(0) * max(1 - again / levels[0], 0)
        b_modes = resized(row @ transform.coefficients.alm[1], top) * kernel[alm_multipoles(top)]
        expected = summed(noise + leak * leaked).clip(1e-300)
        # What leaks in along an edge follows the shear there, which is about two numbers in each cell.
        edge = summed((leak * leaked - noise).clip(0))
        variance = 2 * mode_area * summed((noise + leak * leaked) ** 2) + (1 + 1 / _DRAWS) * edge**2
        spread = np.clip(variance / expected**2 / 9, 1e-12, 2 / 9)
        ratio = summed(grid.synthesis(b_modes[None])[0] ** 2) / expected
        sigmas.append((np.cbrt(ratio) - 1 + spread) / np.sqrt(spread))  # Wilson & Hilferty's, for chi-squared
    kept, centres = _filled_cells(grid.synthesis(patterns[:1])[0].clip(0), grid, summed)
    first, final = np.flatnonzero(kernel**2 > kernel.max() ** 2 / 2)[[0, -1]].tolist()
    return BModeBand((first, final), nside, cells[kept], centres, np.array(sigmas)[:, kept])


def _filled_cells(cover: Real, grid: SphereGrid, summed: Callable[[Real], Real]) -> tuple[Mask, Real]:
    """Return which cells hold enough of the map `cover`, and its centre (RA, Dec) in each of those."""
    filled, theta = summed(cover), grid.theta[:, None]
    kept = filled > _LEAST_FILLED * (filled @ filled) / filled.sum()
    axes = np.sin(theta) * np.cos(grid.phi), np.sin(theta) * np.sin(grid.phi), np.cos(theta)
    return kept, np.array(healpy.vec2ang(np.transpose([summed(cover * x)[kept] for x in axes]), lonlat=True))
