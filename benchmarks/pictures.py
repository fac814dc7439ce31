"""Draws the manual's pictures of flaglets, of the example's data, and of the B modes of a simulated fault."""

from pathlib import Path
from tempfile import TemporaryDirectory

import healpy
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from cobaya_flaglet import DataVector, plots, simulate
from cobaya_flaglet.statistic.radial import radial_bands
from cobaya_flaglet.survey.survey_file import Survey, overlay
from cobaya_flaglet.transform.laguerre import laguerre_functions, tau_for_radius
from cobaya_flaglet.transform.tiling import kappa

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"
P, FARTHEST = 12, 5000.0


def feature(j, centre, r):
    """The weight of a galaxy at r, with a peak of 1."""
    tau = tau_for_radius(FARTHEST, P)
    weight = r * (
        radial_bands(P, 2, 1)[j] * laguerre_functions(P, centre, tau) @ laguerre_functions(P, r, tau)
    )
    return weight / np.abs(weight).max()


def profile(i, degrees):
    ell = np.arange(2 ** (i + 1))
    values = np.polynomial.legendre.legval(np.cos(np.radians(degrees)), (2 * ell + 1) * kappa(ell / 2**i, 2))
    return values / values.max()


def flaglets():
    figure = Figure(figsize=(9.5, 3.0), layout="constrained")
    wedge, angular, radial = figure.subplots(1, 3, width_ratios=(1.1, 1, 1))
    r, degrees = np.linspace(1, FARTHEST, 300), np.linspace(-30, 30, 241)
    x, y = (np.outer(r, side(np.radians(degrees))) for side in (np.cos, np.sin))
    wedge.pcolormesh(
        x,
        y,
        np.outer(feature(3, 2400, r), profile(4, degrees)),
        cmap="RdBu_r",
        vmin=-1,
        vmax=1,
        shading="gouraud",
    )
    wedge.plot(0, 0, "ko", markersize=4)
    wedge.annotate("us", (0, 0), (0, 350))
    wedge.set(
        aspect="equal",
        xlabel="Mpc",
        ylabel="Mpc",
        title="A flaglet: i = 4, j = 3, r = 2400 Mpc",
        xlim=(-150, FARTHEST),
    )
    for i in (3, 4, 5):
        angular.plot(degrees, profile(i, degrees), label=rf"i = {i}: $\ell \approx$ {2**i}")
    angular.set(
        xlabel="angle on the sky [deg]", title="Angular scales, for lam = 2", yticks=[0], ylim=(-0.3, 1.5)
    )
    galaxies = r**2 * np.exp(-((r / 2300) ** 2.5))
    radial.fill_between(r, galaxies / galaxies.max(), color="0.88", label="galaxies")
    for j, centre in ((1, 1500), (3, 1500), (3, 2400)):
        weight = galaxies * feature(j, centre, r)
        radial.plot(r, weight / np.abs(weight).max(), label=f"j = {j}, r = {centre}")
    radial.set(xlabel="radius [Mpc]", title="Radial features, for P = 12", yticks=[0], ylim=(-1.1, 1.7))
    for axes in (angular, radial):
        axes.legend(frameon=False, fontsize=8, ncols=2, loc="upper center", columnspacing=1)
        axes.set_ylabel("weight" if axes is angular else "weight times galaxies")
    for axes in figure.axes:
        axes.title.set_size(10)
    return figure


def b_modes(folder):
    """The example's survey, with a random shear in each tile of one region, for galaxies beyond z = 1."""
    survey = overlay(
        Survey(ROOT / "data" / "survey.yaml").settings.values, {"catalogue": {"path": str(folder / "a.fits")}}
    )
    survey = overlay(survey, {"flaglets": {"ell_max": 300}, "galaxies": {"density": 0.05, "sigma_e": 0.0184}})
    simulate(survey | {"simulation": {"ell_max": 600, "shells": 12}}, folder / "a.fits")
    table = Table.read(folder / "a.fits")
    where = healpy.ang2vec(table["RA"], table["DEC"], lonlat=True)
    faulty = (where @ healpy.ang2vec(50, -30, lonlat=True) > np.cos(np.radians(9))) & (table["Z"] > 1)
    tiles = np.random.default_rng(0).normal(0, 0.006, (2, 12 * 32**2))[:, healpy.vec2pix(32, *where.T)]
    table["E1"], table["E2"] = table["E1"] + faulty * tiles[0], table["E2"] + faulty * tiles[1]
    table.write(folder / "a.fits", overwrite=True)
    return plots.plot_b_modes(survey)


if __name__ == "__main__":
    flaglets().savefig(IMAGES / "flaglets.png", dpi=110)
    plots.plot_data(DataVector.load(ROOT / "data" / "example.h5")).savefig(IMAGES / "data.png", dpi=120)
    with TemporaryDirectory() as scratch:
        b_modes(Path(scratch)).savefig(IMAGES / "b_modes.png", dpi=120)
