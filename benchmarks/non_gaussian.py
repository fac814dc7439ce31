"""The super-sample and connected covariance: what it costs, and how right it is.

    python -m benchmarks.non_gaussian [speed] [pyccl] [nbody] [grids] [limber]

speed  LSST Y10 at P = 12, and the projection for 10 bins beside pyccl's
pyccl  two bins against pyccl, from its own tables of the response and the trispectrum
nbody  against the scatter of N-body patches
grids  the parameters' errors with each term, and with every grid doubled
limber what Limber's approximation of the long modes misses of the amplitude's variance
"""

import sys
import time
from dataclasses import replace
from itertools import combinations_with_replacement, count

import numpy as np
import pyccl as ccl
from scipy.special import spherical_jn

from benchmarks.fisher import SURVEY
from benchmarks.nbody_patches import PATCHES, error_ratios
from cobaya_flaglet import forecast
from cobaya_flaglet.covariance.halo_model import halo_model
from cobaya_flaglet.covariance.lens_planes import LensPlanes
from cobaya_flaglet.covariance.non_gaussian import add_non_gaussian_terms, non_gaussian_terms
from cobaya_flaglet.covariance.sky_weights import SkyWeights
from cobaya_flaglet.lensing import camb_cosmology
from cobaya_flaglet.lensing.nuisance import is_nuisance
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.settings import load_yaml
from cobaya_flaglet.survey.survey_file import Survey
from tests.covariance import oracles

LSST = load_yaml(SURVEY)
F_SKY = Survey(LSST).footprint.area / (4 * np.pi)
STEPS = {
    "omch2": 0.002,
    "sigma8": 0.01,
    "H0": 1,
    "ns": 0.01,
    "w": 0.04,
    "wa": 0.1,
    "A_IA": 0.1,
    "eta_IA": 0.1,
}
FUNCTIONS = {"super_sample": ccl.angular_cl_cov_SSC, "connected": ccl.angular_cl_cov_cNG}


def gaussian_forecast(**flaglets):
    changes = {"flaglets": {"ell_min": 20, "ell_max": 2000, **flaglets}, "covariance_terms": ["gaussian"]}
    return forecast(LSST | changes)


def timed(function, *arguments, **options):
    """The result, and the CPU time."""
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def ccl_tables(cosmo, z_max, step, redshifts):
    a, ln_k = np.geomspace(1 / (1 + z_max), 1, redshifts), np.arange(np.log(2e-3), np.log(100), step)
    arguments, grid = (
        (cosmo, oracles.calculator(), oracles.NFW),
        {"lk_arr": ln_k, "a_arr": a, "use_log": True},
    )
    return {
        "super_sample": ccl.halos.halomod_Tk3D_SSC(*arguments, **grid),
        "connected": ccl.halos.halomod_Tk3D_cNG(*arguments, **grid, separable_growth=True),
    }


def speed():
    data, plan = gaussian_forecast(P=12), Survey(LSST)
    first, again = (
        timed(add_non_gaussian_terms, data, plan, SkyMask.whole_sky(), F_SKY)[1] for _ in range(2)
    )
    print(f"LSST Y10, {data.values.size} elements: {first:.1f} s of CPU, or {again:.2f} s with the tables")
    data = gaussian_forecast(bins=10)
    halo_model(data.model.cosmology).trispectrum(0, slice(1))
    ours = min(
        timed(non_gaussian_terms, data.model, plan.fiducial, SkyWeights.of_cap(F_SKY))[1] for _ in "abc"
    )
    cosmo, ell = oracles.ccl_cosmology(), np.unique(data.elements["ell"])
    tables, seconds = timed(ccl_tables, cosmo, data.model.sources.z_max, 0.25, 12)
    print(f"10 bins: our projection {ours:.2f} s; pyccl's tables, 8 times as coarse in k: {seconds:.1f} s")
    pairs = list(combinations_with_replacement(oracles.ccl_tracers(cosmo, data.model, 1.0), 2))
    blocks = list(combinations_with_replacement(pairs, 2))
    variance = {
        "super_sample": {"sigma2_B": ccl.sigma2_B_disc(cosmo, fsky=F_SKY)},
        "connected": {"fsky": F_SKY},
    }
    for method in ("qag_quad", "spline"):
        start, sample = time.process_time(), blocks[::67]
        for first, (c, d) in sample:
            for name, function in FUNCTIONS.items():
                options = {"t_of_kk_a": tables[name], "integration_method": method, **variance[name]}
                function(cosmo, *first, tracer3=c, tracer4=d, ell=ell, **options)
        theirs = (time.process_time() - start) * len(blocks) / len(sample)
        print(
            f"  pyccl, {method}, one multipole a window: {theirs:.0f} s, or {theirs / ours:.0f} times ours "
            f"(from {len(sample)} of its {len(blocks)} blocks)"
        )


def pyccl():
    cosmo, model, sky = oracles.ccl_cosmology(), gaussian_forecast(bins=2).model, SkyWeights.of_cap(F_SKY)
    model = replace(model, cosmology=oracles.tabulate(cosmo, model.sources.z_max))
    ours, tables = (
        non_gaussian_terms(model, {"A_IA": 1.0}, sky),
        ccl_tables(cosmo, model.sources.z_max, 0.08, 36),
    )
    a = 1 / (1 + np.geomspace(model.sources.z_max, 1e-4, 150))
    variance = {"sigma2_B": (a, ccl.sigma2_B_from_mask(cosmo, a, mask_wl=sky.power[:, 0, 0]))}
    for name, nodes, options in (("super_sample", 24, variance), ("connected", 56, {"fsky": F_SKY})):
        options = {"t_of_kk_a": tables[name], "integration_method": "spline", **options}
        ratio = ours[name] / oracles.ccl_term(FUNCTIONS[name], cosmo, model, 1.0, nodes, **options)
        print(f"{name}: {ratio.size} entries lie between {ratio.min():.4f} and {ratio.max():.4f} of pyccl's")


def nbody():
    for label, (bands, amplitudes) in zip(("All terms", "Gaussian"), error_ratios(PATCHES), strict=True):
        print(f"{label}: error over scatter, by source\n{bands.round(2)}\namplitude {amplitudes.round(2)}")


def grids():
    data, fiducial = gaussian_forecast(P=12), Survey(LSST).fiducial
    z_max, centre = data.model.sources.z_max, {"w": -1.0, "wa": 0.0, "eta_IA": 0.0} | fiducial

    def split(params):
        nuisance = {name: params.pop(name) for name in list(params) if is_nuisance(name)}
        return params, nuisance

    def predict(name, step):
        camb, nuisance = split(centre | {name: centre[name] + step})
        return data.predict(None if is_nuisance(name) else camb_cosmology(camb, z_max), **nuisance)

    slopes = np.array([(predict(name, h) - predict(name, -h)) / (2 * h) for name, h in STEPS.items()])

    def errors(*terms):
        """With all parameters free, and with each alone."""
        whitened = whitener(sum(terms, data.covariance)) @ slopes.T
        fisher = whitened.T @ whitened
        return np.sqrt([np.linalg.inv(fisher).diagonal(), 1 / fisher.diagonal()])

    usual = non_gaussian_terms(data.model, fiducial, SkyWeights.of_cap(F_SKY))
    model = replace(data.model, cosmology=camb_cosmology(split(dict(fiducial))[0], z_max, accuracy=2))
    doubled = non_gaussian_terms(model, fiducial, SkyWeights.of_cap(F_SKY, 2), accuracy=2)
    print("Errors of", ", ".join(STEPS), "- with all free, then each alone")
    print("with the super-sample term, over Gaussian\n", (errors(usual["super_sample"]) / errors()).round(3))
    print("with both, over Gaussian\n", (errors(*usual.values()) / errors()).round(3))
    change = np.abs(errors(*doubled.values()) / errors(*usual.values()) - 1).max()
    print(f"Doubling every grid moves them by at most {change:.3%}")
    for name in usual:
        print(f"  and {name} by at most {oracles.mismatch(usual[name], doubled[name]):.2%}")


def limber():
    data = forecast(LSST)
    cosmo, weights = data.model.cosmology, np.linalg.solve(data.covariance, data.values)
    planes, halo = LensPlanes(data.model, data.record["fiducial"], halo_model(cosmo)), halo_model(cosmo)
    change = [
        np.outer(rows @ halo.response(z, k), products).ravel() @ weights
        for z, products, (rows, k) in zip(
            planes.z, planes.products, map(planes.bands.on, count()), strict=False
        )
    ]
    chi, k, step = np.arange(2, planes.f[0], 4.0), np.exp(halo.ln_k[halo.ln_k < -1.5]), 4.0
    kernel = np.interp(chi, planes.f[::-1], (change * cosmo.growth_factor(planes.z))[::-1])
    power, ells = halo.linear_power(0, slice(k.size)), range(12)
    exact = [k**3 * power @ (spherical_jn(L, np.outer(k, chi)) @ kernel * step) ** 2 for L in ells]
    exact = 2 / np.pi * halo.step * np.array(exact)
    rough = np.array(
        [np.interp((L + 0.5) / chi, k, power, right=0) @ (kernel / chi) ** 2 * step for L in ells]
    )
    sky = SkyWeights.of_cap(F_SKY).power[: len(ells), 0, 0]
    print(f"Exact over Limber: {(exact / rough)[:4].round(2)} for L = 0 to 3")
    print(f"  and {sky @ exact / (sky @ rough):.2f} for LSST Y10")
    print(f"Its amplitude's error would grow by {sky @ (exact - rough) / (weights @ data.values) / 2:.1%}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, pyccl, nbody, grids, limber)}
    for name in sys.argv[1:] or parts:
        parts[name]()
