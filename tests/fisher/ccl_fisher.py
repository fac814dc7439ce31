"""A tomographic Fisher matrix from GLASS and pyccl. Only the bins' edges and the windows are given to it."""

from functools import cache
from itertools import pairwise

import glass
import numpy as np
import pyccl as ccl
from scipy.interpolate import CubicSpline

FIDUCIAL = {"omch2": 0.12, "sigma8": 0.81, "H0": 67.5, "ns": 0.965, "w": -1.0, "wa": 0.0}
FIDUCIAL |= {"A_IA": 1.0, "eta_IA": 0.0}
STEPS = {"omch2": 0.001, "sigma8": 0.006, "H0": 0.6, "ns": 0.008, "w": 0.02, "wa": 0.05}
STEPS |= {"A_IA": 0.1, "eta_IA": 0.03}


@cache
def cosmology(omch2, sigma8, H0, ns, w, wa):
    h = H0 / 100
    camb = {"halofit_version": "mead2020", "dark_energy_model": "ppf", "kmax": 10.0}
    return ccl.Cosmology(
        Omega_c=omch2 / h**2,
        Omega_b=0.0224 / h**2,
        h=h,
        n_s=ns,
        sigma8=sigma8,
        w0=w,
        wa=wa,
        m_nu=0.06,
        mass_split="single",
        matter_power_spectrum="camb",
        extra_parameters={"camb": camb},
    )


def lsst_y10_errors(names, edges, windows):
    """The marginalised errors of `names`, for the sums of spectra with weights windows[window, l]."""
    z = np.linspace(0, 3.5, 701)
    nz = glass.tomo_nz_gausserr(z, z**2 * np.exp(-((z / 0.11) ** 0.68)), 0.05, list(pairwise(edges)))
    noise = np.diag(0.26**2 / (27 * (180 * 60 / np.pi) ** 2 * nz.sum(axis=1) / nz.sum()))
    ell = np.flatnonzero(windows.any(axis=0))
    nodes, weights = np.geomspace(ell[0], ell[-1], 24), windows[:, ell]
    a, b = np.triu_indices(len(nz))

    def spectra(A_IA, eta_IA, **params):
        cosmo, alignments = cosmology(**params), (z, A_IA * ((1 + z) / 1.62) ** eta_IA)
        tracers = [ccl.WeakLensingTracer(cosmo, dndz=(z, row), ia_bias=alignments) for row in nz]
        cl = np.empty((nodes.size, len(nz), len(nz)))
        for i, j in zip(a, b, strict=True):
            cl[:, i, j] = cl[:, j, i] = ccl.angular_cl(cosmo, tracers[i], tracers[j], nodes)
        return CubicSpline(np.log(nodes), cl * nodes[:, None, None])(np.log(ell)) / ell[:, None, None]

    total = spectra(**FIDUCIAL) + noise
    wick = total[:, a][:, :, a] * total[:, b][:, :, b] + total[:, a][:, :, b] * total[:, b][:, :, a]
    modes = (2 * ell + 1) * 14300 / (4 * np.pi * (180 / np.pi) ** 2)
    covariance = np.einsum("vl,wl,lpq->vpwq", weights, weights / modes, wick, optimize=True)
    covariance = covariance.reshape(len(weights) * a.size, -1)
    slopes = []
    for name in names:
        up, down = (spectra(**FIDUCIAL | {name: FIDUCIAL[name] + sign * STEPS[name]}) for sign in (1, -1))
        slopes.append((weights @ (up - down)[:, a, b]).ravel() / (2 * STEPS[name]))
    scale = np.sqrt(np.diag(covariance))
    slopes = np.array(slopes) / scale
    fisher = slopes @ np.linalg.solve(covariance / np.outer(scale, scale), slopes.T)
    return dict(zip(names, np.sqrt(np.diag(np.linalg.inv(fisher))), strict=True))
