"""The super-sample and connected terms by pyccl, and by a literal quadrature."""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np
import pyccl as ccl
from scipy.interpolate import CubicSpline, RectBivariateSpline

from cobaya_flaglet.lensing import spin_factor
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.lensing.sources import SourceDistributions
from cobaya_flaglet.lensing.table_request import TableRequest

NFW = ccl.halos.HaloProfileNFW(mass_def="200m", concentration="Duffy08")


def ccl_cosmology(**changes):
    values = {"Omega_c": 0.26, "Omega_b": 0.05, "h": 0.68, "n_s": 0.96, "sigma8": 0.81} | changes
    return ccl.Cosmology(**values, transfer_function="eisenstein_hu")


def calculator():
    return ccl.halos.HMCalculator(mass_function="Tinker10", halo_bias="Tinker10", mass_def="200m")


def tabulate(cosmo, z_max):
    """On the grids that we ask of CAMB."""
    request, k = TableRequest(z_max, False, 10.0, 1.0), np.geomspace(5e-5, 10, 400)
    a = 1 / (1 + request.z_pk)
    spectra = np.array([cosmo.nonlin_matter_power(k, a), cosmo.linear_matter_power(k, a)])
    chi = cosmo.comoving_radial_distance(1 / (1 + request.z))
    return request.cosmology(
        k, spectra, chi, H0=100 * cosmo["h"], Omega_m=cosmo["Omega_m"], Omega_k=cosmo["Omega_k"]
    )


@cache
def curved():
    """An open universe with evolving dark energy, for pyccl and as our tables."""
    cosmo = ccl_cosmology(Omega_k=0.1, w0=-0.9, wa=0.2)
    return cosmo, tabulate(cosmo, 2.6)


def distributions(model):
    """z and n[row, z], for the features of each observable."""
    statistic, sources = model.statistic, model.sources
    radial = statistic.features.matrix @ statistic.basis(sources.z_obs)
    rows = SourceDistributions(sources, radial, [spin == 2 for spin in statistic.spins], 2)
    return rows.z, rows(Nuisance.pick({}, sources.slices))


def ccl_tracers(cosmo, model, A_IA):
    z, nz = distributions(model)
    alignments = (z, np.full(z.size, A_IA)) if A_IA else None
    return [ccl.WeakLensingTracer(cosmo, dndz=(z, row.clip(0)), ia_bias=alignments) for row in nz]


def ccl_term(function, cosmo, model, A_IA, nodes, **options):
    """`function` is pyccl's covariance of spectra. It is splined from `nodes` multipoles, and summed."""
    response, tracers = model.response["EE"][0, 0], ccl_tracers(cosmo, model, A_IA)
    ell = np.flatnonzero(np.abs(response).max(axis=0) > 1e-9 * response.max())
    few = np.geomspace(ell[0], ell[-1], nodes)
    weights = response[:, ell] @ (CubicSpline(np.log(few), np.diag(few))(np.log(ell)) / ell[:, None])
    pairs = [(tracers[a], tracers[b]) for a, b in zip(*model.statistic.pairs(), strict=True)]
    covariance = np.empty((len(weights), len(pairs)) * 2)
    for (p, first), (q, (c, d)) in combinations_with_replacement(enumerate(pairs), 2):
        block = function(cosmo, *first, tracer3=c, tracer4=d, ell=few, **options)
        covariance[:, p, :, q] = covariance[:, q, :, p] = weights @ block @ weights.T
    return covariance.reshape(model.statistic.size(), -1)


def literal_terms(model, halo, sky_power, A_IA, eta_IA):
    """Both terms, summed over every multipole and 300 redshifts. `sky_power` is [L, window, window']."""
    statistic, cosmo = model.statistic, model.cosmology
    sources, nz = distributions(model)
    edges = np.linspace(0, np.sqrt(sources[-1]), 301) ** 2
    chi_sources, ell = cosmo.comoving_distance(sources[1:]), np.arange(model.response["EE"].shape[-1])
    spins = np.array([2 * spin_factor(ell, s) / (ell + 0.5) ** 2 for s in statistic.spins]) * (ell >= 2)
    left, right = statistic.pairs()
    a, b = statistic.observable_of[[left, right]]
    weights = (model.response["EE"][a, b].swapaxes(0, 1) * spins[a] * spins[b]).reshape(-1, ell.size)
    window = np.repeat(np.arange(len(statistic.windows)), left.size)
    sheared, every = np.array(statistic.spins)[statistic.observable_of] == 2, slice(None)
    sky_power = np.broadcast_to(sky_power, (len(sky_power), *[len(statistic.windows)] * 2))
    super_sample = connected = 0
    for z, depth in zip((edges[1:] + edges[:-1]) / 2, np.diff(cosmo.comoving_distance(edges)), strict=True):
        chi, slope = cosmo.distance_and_slope(z)
        f, behind = cosmo.transverse_distance(chi), cosmo.transverse_distance((chi_sources - chi).clip(0))
        kernel = nz[:, 1:] @ (behind / cosmo.transverse_distance(chi_sources)) * sources[1]
        kernel *= 1.5 * cosmo.Omega_m * (cosmo.H0 / 299792.458) ** 2 * (1 + z) * f
        alignment = -A_IA * 0.013877 * cosmo.Omega_m / cosmo.growth_factor(z) * ((1 + z) / 1.62) ** eta_IA
        kernel += sheared * alignment * np.array([np.interp(z, sources, row) for row in nz]) / slope
        rows = np.tile(kernel[left] * kernel[right], len(statistic.windows))[:, None] * weights / f**2
        ln_k, ln_long = (np.log((n + 0.5) / f) for n in (ell, np.arange(len(sky_power))))
        linear = np.interp(ln_long, halo.ln_k, halo.linear_power(z, every))
        variance = np.tensordot(linear, sky_power, 1)[np.ix_(window, window)] / f**2
        change = rows @ np.interp(ln_k, halo.ln_k, halo.response(z, every))
        super_sample += depth * variance * np.outer(change, change)
        near = slice(*np.searchsorted(halo.ln_k, ln_k[[0, -1]] + [-0.1, 0.1]))
        nodes = halo.ln_k[near]
        trispectrum = RectBivariateSpline(nodes, nodes, halo.trispectrum(z, near), kx=1, ky=1)(ln_k, ln_k)
        connected += depth * (rows @ trispectrum @ rows.T) / f**2
    return super_sample, connected * sky_power.sum(axis=0)[np.ix_(window, window)]


def mismatch(found, expected):
    """The largest difference, in units of sqrt(C_ii C_jj), or of C_ij where that is larger."""
    size = np.sqrt(np.abs(np.diag(expected)))
    return (np.abs(found - expected) / np.maximum(np.outer(size, size), np.abs(expected))).max()
