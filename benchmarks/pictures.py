"""Redraws the pictures in docs/images: all of them, or those that you name.

    python -m benchmarks.pictures [NAME ...]

To add a picture, write a function that saves NAME.png in the folder that it is given, and list it in
PICTURES. All but `contours`, `cosmos` and `tomography`, which take minutes, are drawn in under a minute each.
"""

import argparse
import shutil
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml
from astropy.table import Table
from matplotlib.figure import Figure

from benchmarks import cosmos_fiducial
from benchmarks import tomography as comparison
from benchmarks.commands import timed
from cobaya_flaglet import DataVector, measure, plots, simulate
from cobaya_flaglet.sky.harmonics import evaluate_at_points, white_noise
from cobaya_flaglet.statistic.radial import radial_bands
from cobaya_flaglet.support.settings import load_yaml
from cobaya_flaglet.survey.survey_file import overlay
from cobaya_flaglet.transform import Flaglets, kappa, laguerre_functions, tau_for_radius
from cobaya_flaglet.transform.plots import plot_flaglet, plot_tiling
from docs.site.snippets import run_page

ROOT = Path(__file__).resolve().parents[1]
IMAGES, EXAMPLE = ROOT / "docs" / "images", ROOT / "data" / "example.h5"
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


def flaglets(folder):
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
    figure.savefig(folder / "flaglets.png", dpi=110)


def radial_modes(folder):
    """The weights that four bins and the first four radial modes give to a galaxy."""
    figure = Figure(figsize=(8, 2.6), layout="constrained")
    bins, modes = figure.subplots(1, 2, sharex=True)
    r = np.linspace(1, FARTHEST, 1000)
    galaxies = r**2 * np.exp(-((r / 2300) ** 2.5))
    quartile = np.minimum(4 * np.cumsum(galaxies) // galaxies.sum(), 3)
    tau = tau_for_radius(FARTHEST, 4)
    for p, weight in enumerate(r * np.sqrt(tau) * laguerre_functions(4, r, tau)):
        bins.plot(r, quartile == p, label=f"bin {p + 1}")
        modes.plot(r, weight, label=f"p = {p}")
    for axes, title in ((bins, "Four tomographic bins"), (modes, "The radial modes, for P = 4")):
        axes.fill_between(r, 0.8 * galaxies / galaxies.max(), color="0.9", linewidth=0)
        axes.set(xlabel="radius [Mpc]", ylabel="weight of a galaxy", yticks=[0], ylim=(-0.6, 1.4))
        axes.set_title(title, fontsize=10)
        axes.legend(frameon=False, fontsize=8, ncols=4, loc="upper center", columnspacing=1)
    figure.savefig(folder / "radial_modes.png", dpi=110)


def tiling(folder):
    plot_tiling(243, 243, lam=3, nu=3).savefig(folder / "tiling.png", dpi=100)


def flaglet(folder):
    transform = Flaglets(64, 64, spin=2, N=3, tau=tau_for_radius(1.0, 64))
    plot_flaglet(transform, (3, 4), r=0.2).savefig(folder / "flaglet.png", dpi=90)


def data(folder):
    plots.plot_data(DataVector.load(EXAMPLE)).savefig(folder / "data.png", dpi=120)


def k_response(folder):
    plots.plot_k_response(DataVector.load(EXAMPLE)).savefig(folder / "k_response.png", dpi=120)


def templates(folder):
    """The example's survey, with a PSF whose leakage into the shapes is 0.02 (1 + z)."""
    changes = {
        "flaglets": {"ell_max": 300},
        "galaxies": {"density": 0.05, "sigma_e": 0.0184},
        "simulation": {"ell_max": 600, "shells": 12},
    }
    survey = overlay(load_yaml(ROOT / "data" / "survey.yaml"), changes)
    del survey["catalogue"]
    simulate(survey, folder / "shapes.fits")
    table = Table.read(folder / "shapes.fits")
    where = np.radians(np.column_stack([90 - table["DEC"], table["RA"]])).astype(float)
    e, b = (evaluate_at_points(alm, 2, where) for alm in white_noise(np.random.default_rng(0), 300, 2))
    psf = 0.02 * (e + 1j * b) / e.std()
    for n, part in (("1", psf.real), ("2", psf.imag)):
        table[f"PSF_E{n}"] = part
        table[f"E{n}"] += 0.02 * (1 + table["Z"]) * part
    catalogue = {"data": table, "templates": {"psf": {"e1": "PSF_E1", "e2": "PSF_E2", "remove": True}}}
    plots.plot_templates(measure(survey | {"catalogue": catalogue})).savefig(
        folder / "templates.png", dpi=110
    )


def contours(folder):
    """The chain of `make run`, run for longer so that its contours are smooth."""
    run = load_yaml(ROOT / "yaml_examples" / "quick.yaml")
    run["likelihood"]["cobaya_flaglet.FlagletLikelihood"]["data_file"] = "example.h5"
    run["sampler"] = {"mcmc": {"Rminus1_stop": 0.01, "seed": 1}}
    shutil.copy(EXAMPLE, folder)
    (folder / "run.yaml").write_text(yaml.safe_dump(run, sort_keys=False))
    timed(folder, "cobaya-flaglet emulate run.yaml")
    timed(folder, "cobaya-flaglet sample run.emulated.yaml")
    timed(folder, f"cobaya-flaglet contours {run['output']} --truth example.h5 -o contours.png")


def tomography(folder):
    table, _ = comparison.compare(comparison.DRAWN)
    comparison.draw(table).savefig(folder / "tomography.png", dpi=110)


def gallery(page, folder):
    """A page of the gallery draws its own pictures. What it prints is shown, to compare with its text."""
    print(run_page(ROOT / "docs" / "gallery" / page, folder))


def cosmos(folder):
    cosmos_fiducial.main([str(folder), "--figure", str(folder / "cosmos.png")])


PICTURES = {
    "b_modes": partial(gallery, "finding-a-systematic.md"),
    "beside_tomography": partial(gallery, "beside-tomography.md"),
    "blinded_posterior": partial(gallery, "arrays-to-posterior.md"),
    "contours": contours,
    "cosmos": cosmos,
    "data": data,
    "flaglet": flaglet,
    "flaglet_maps": partial(gallery, "finding-a-systematic.md"),
    "flaglets": flaglets,
    "k_response": k_response,
    "radial_modes": radial_modes,
    "templates": templates,
    "tiling": tiling,
    "tomography": tomography,
}


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.pictures", description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(PICTURES)}")
    waiting = list(dict.fromkeys(parser.parse_args().names or PICTURES))
    if unknown := [name for name in waiting if name not in PICTURES]:
        parser.error(f"There is no picture {unknown[0]}. Choose from: {', '.join(PICTURES)}.")
    while waiting:
        with TemporaryDirectory() as scratch:
            first = waiting[0]
            PICTURES[first](Path(scratch))
            for name in [name for name in waiting if name == first or Path(scratch, f"{name}.png").exists()]:
                shutil.copyfile(Path(scratch, f"{name}.png"), IMAGES / f"{name}.png")
                print(f"Wrote docs/images/{name}.png", flush=True)
                waiting.remove(name)


if __name__ == "__main__":
    main()
