"""Where on the sky, at which radius and on which scale a catalogue's B modes are."""

import healpy
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.stats import norm

from cobaya_flaglet.fit.null_tests import FAILING_P_VALUE
from cobaya_flaglet.pipeline.b_mode_maps import BModeBand, BModeMaps
from cobaya_flaglet.plots import labels
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.survey_file import SurveyLike

_POINTS, _LIMIT = 360, 5.0


def _frame(band: BModeBand) -> tuple[Real, Real]:
    """Right ascensions and declinations that cover the cells, with the widest gap in RA left outside."""
    ra, dec = healpy.pix2ang(band.nside, band.cells, lonlat=True)
    ra, margin = np.sort(ra), np.degrees(healpy.nside2resol(band.nside))
    gaps = np.diff(ra, append=ra[0] + 360)
    low, high = max(dec.min() - margin, -90), min(dec.max() + margin, 90)
    margin /= max(np.cos(np.radians(max(-low, high))), 0.4)
    middle, half = ra[gaps.argmax()] - (360 - gaps.max()) / 2, min(180 - gaps.max() / 2 + margin, 180)
    return np.linspace(middle - half, middle + half, _POINTS), np.linspace(low, high, _POINTS)


def _painted(band: BModeBand, slab: int, ra: Real, dec: Real) -> Real:
    pixels = healpy.ang2pix(band.nside, ra, dec[:, None], lonlat=True)
    place = np.searchsorted(band.cells, pixels).clip(max=band.cells.size - 1)
    return np.where(band.cells[place] == pixels, band.sigmas[slab, place], np.nan)


def _slab_name(maps: BModeMaps, slab: int) -> str:
    near, far = (f"{r:.0f}" for r in maps.radii[slab])
    low, high = (f"{z:.2f}" for z in maps.redshifts[slab])
    return f"r = {near} Mpc" if near == far else f"r = {near} to {far} Mpc\nz = {low} to {high}"


def strongest(maps: BModeMaps) -> str:
    """A sentence on the cell with the greatest excess, and on whether chance would give one so great."""
    band = max(maps.bands, key=lambda band: band.sigmas.max())
    slab, cell = np.unravel_index(band.sigmas.argmax(), band.sigmas.shape)
    ra, dec = band.centres[:, cell]
    count = sum(band.sigmas.size for band in maps.bands)
    chance = -np.expm1(count * norm.logcdf(band.sigmas.max()))
    where = _slab_name(maps, int(slab)).replace("\n", ", ")
    return (
        f"The greatest excess of B modes is {band.sigmas.max():.1f} sigma, at RA = {ra:.2f}, "
        f"Dec = {dec:.2f}, {where}, ell = {band.ells[0]} to {band.ells[1]}.\nAmong {count} cells, chance "
        f"gives as much with p = {chance:.2g}{'  <- stands out' * bool(chance < FAILING_P_VALUE)}"
    )


@labels.styled()
def draw_b_modes(maps: BModeMaps) -> Figure:
    ra, dec = _frame(maps.bands[-1])
    aspect = 1 / max(np.cos(np.radians(dec.mean())), 0.4)
    rows, columns = len(maps.bands), len(maps.radii)
    width = min((labels.WIDTH - 1.3) / columns, 2.2)
    height = width * np.clip(aspect * np.ptp(dec) / np.ptp(ra), 0.6, 1.5)
    figure = labels.new_figure(0.9 + rows * (height + 0.05), 1.3 + width * columns)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    for (row, slab), axes in np.ndenumerate(panels):
        band = maps.bands[row]
        extent = ra[0], ra[-1], dec[0], dec[-1]
        image = axes.imshow(
            _painted(band, slab, ra, dec), "RdBu_r", aspect="auto", origin="lower", extent=extent
        )
        image.set(clim=(-_LIMIT, _LIMIT), interpolation="nearest")
        axes.set(facecolor="0.6", xlim=(ra[-1], ra[0]), title=_slab_name(maps, slab) if not row else "")
        axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 3, 5, 6, 10]))
        axes.xaxis.set_major_formatter(lambda value, _: f"{round(value, 6) % 360:g}")
        if not slab:
            axes.set_ylabel(rf"$\ell$ = {band.ells[0]} to {band.ells[1]}" + "\nDec [deg]")
    figure.supxlabel("RA [deg]")
    figure.colorbar(image, ax=panels, label=r"excess of B-mode power [$\sigma$]", extend="max", aspect=30)
    return labels.mark_blinded(figure) if maps.blinded else figure


def plot_b_modes(survey: SurveyLike) -> Figure:
    """Map where a catalogue's B modes are: on the sky, in radius and in angular scale.

    Each column is a range of radius, and each row is a band of angular scales. The colour is the power of the
    B-mode flaglet coefficients, less what shape noise and leakage from E should give, in units of its error.

    Parameters
    ----------
    survey : path or mapping
        A survey file, or a mapping with the same keys. It must have a `catalogue`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its method `savefig` writes to a file.
    """
    return draw_b_modes(BModeMaps.of(survey))
