"""Simulated catalogues like LSST Y1's, from GLASS and pyccl. Nothing here uses cobaya_flaglet.

Each universe gives two, on footprints in opposite hemispheres. They are thinned, and their shapes quietened
to match.
"""

import warnings
from functools import cache
from pathlib import Path

import ducc0
import glass
import healpy
import numpy as np
import pyccl
from astropy.table import Table
from scipy.special import j0

TRUTH = {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.115, "ns": 0.965, "sigma8": 0.8, "mnu": 0.0}
EFFECTS = ("clustering", "depth", "alignments", "additive", "psf", "reduced_shear", "noise")
NSIDE, ELL_MAX, TILES = 256, 700, 32
GALAXIES, DENSITY, SIGMA_E, SIGMA_Z = 2.5e6, 10, 0.26, 0.05
A_IA, BIAS, ADDITIVE = 1.0, 0.95, 6e-4 - 4e-4j
_SHEAR_RMS = 0.006  # of a component, which in a thin sample adds to the noise
_STEP = 0.025  # in ln(1 + z)


def leakage(z):
    return 0.02 + 0.02 * z


class Background:
    """pyccl's cosmology, as GLASS asks for it."""

    def __init__(self):
        h = TRUTH["H0"] / 100
        self.ccl = pyccl.Cosmology(
            Omega_c=TRUTH["omch2"] / h**2,
            Omega_b=TRUTH["ombh2"] / h**2,
            h=h,
            n_s=TRUTH["ns"],
            sigma8=TRUTH["sigma8"],
            matter_power_spectrum="camb",
            extra_parameters={"camb": {"halofit_version": "mead2020", "kmax": 20}},
        )
        self.Omega_m0, self.hubble_distance = self.ccl["Omega_m"], 2997.92458 / h

    def H_over_H0(self, z):
        return self.ccl.h_over_h0(1 / (1 + z))

    def transverse_comoving_distance(self, z, z2=None):
        chi = self.ccl.comoving_radial_distance(1 / (1 + np.asarray(z)))
        return chi if z2 is None else self.transverse_comoving_distance(z2) - chi

    def aligned(self, z):
        """The convergence that alignments mimic, per unit of density contrast."""
        critical = 5e-14 * pyccl.physical_constants.RHO_CRITICAL
        return -A_IA * critical * self.Omega_m0 / self.ccl.growth_factor(1 / (1 + z))

    def limber(self, first, second):
        """The spectrum of the mean densities in two windows."""
        z, ell = first.za[1:-1], np.arange(ELL_MAX + 1)
        chi = self.transverse_comoving_distance(z)
        weight = first.wa[1:-1] * np.interp(z, second.za, second.wa) * np.gradient(first.za)[1:-1]
        weight *= self.H_over_H0(z) / self.hubble_distance / chi**2
        power = [
            self.ccl.nonlin_matter_power((ell + 0.5) / x, 1 / (1 + y)) for x, y in zip(chi, z, strict=True)
        ]
        return (ell > 0) * (weight @ power) / np.prod([np.trapezoid(w.wa, w.za) for w in (first, second)])


@cache
def set_up():
    cosmo = Background()
    shells = glass.linear_windows(np.expm1(np.arange(0, np.log(4.6), _STEP)))
    fields = glass.lognormal_fields(shells)
    spectra = [
        cosmo.limber(shells[i], shells[j]) if i - j < 2 else np.empty(0)
        for i, j in glass.spectra_indices(len(shells))
    ]
    with warnings.catch_warnings(action="ignore"):
        gaussian = glass.solve_gaussian_spectra(fields, spectra)
    z = np.linspace(0, 3.5, 701)
    shares = glass.partition(z, glass.smail_nz(z, 0.13 * (2 / 0.78) ** (1 / 0.78), 2, 0.78), shells)
    return cosmo, shells, fields, gaussian, shares / shares.sum(), spectra


@cache
def shear_filter():
    """From the convergence's coefficients to the shear's, less the blur of reading a map pixel by pixel."""
    points, ell = np.random.default_rng(0).normal(size=(3, 20_000)), np.arange(ELL_MAX + 1.0)
    points /= np.linalg.norm(points, axis=0)
    offsets = np.linalg.norm(points - healpy.pix2vec(NSIDE, healpy.vec2pix(NSIDE, *points)), axis=0)
    window = j0(np.outer(ell + 0.5, offsets)).mean(axis=1)
    return -np.sqrt(((ell + 2) * (ell - 1)).clip(0) / (ell * (ell + 1)).clip(1)) / window


def shear_of(kappa):
    """glass.from_convergence would do, but it downloads healpy's pixel weights and windows."""
    sphere = ducc0.healpix.Healpix_Base(NSIDE, "RING").sht_info() | {"lmax": ELL_MAX}
    alm = ducc0.sht.adjoint_synthesis(map=kappa[None], spin=0, **sphere)[0] * (4 * np.pi / kappa.size)
    return ducc0.sht.synthesis(
        alm=healpy.almxfl(alm, shear_filter())[None], spin=2, mode="GRAD_ONLY", **sphere
    )


@cache
def footprints():
    """Two of 12,300 square degrees, after 2000 holes each."""
    rng, (ra, dec) = np.random.default_rng(1), healpy.pix2ang(NSIDE, np.arange(12 * NSIDE**2), lonlat=True)
    south, north = (
        (abs(sign * dec - 32) < 30) & ((ra - start) % 360 < 265) for sign, start in ((-1, 270), (1, 90))
    )
    for inside in (south, north):
        for pixel in rng.choice(np.flatnonzero(inside), 2000):
            inside[
                healpy.query_disc(NSIDE, healpy.pix2vec(NSIDE, pixel), np.radians(rng.uniform(0.15, 0.45)))
            ] = False
    return south, north


def psf_map(rng):
    """A mean, a pattern over several degrees, and a value in each tile."""
    ell = np.arange(1, 101)
    smooth = next(glass.generate([glass.grf.Normal()], [np.append(0, 1.0 / (ell + 10) ** 2)], NSIDE, rng=rng))
    tiles = healpy.ud_grade(rng.normal(size=(2, 12 * TILES**2)), NSIDE)
    return 0.005 + 0.012 * (smooth / smooth.std() * np.exp(0.7j) + tiles[0] + 1j * tiles[1])


def universe(seed, without=()):
    """Two tables. The matter is the same whichever of the EFFECTS it is made `without`."""
    cosmo, shells, fields, gaussian, shares, _ = set_up()
    matter, sky, rng = (np.random.default_rng([seed, n]) for n in range(3))
    south, north = footprints()
    arcmin2 = south.mean() * 4 * np.pi * np.degrees(60) ** 2
    sigma_e = np.sqrt(SIGMA_E**2 * GALAXIES / (DENSITY * arcmin2) - _SHEAR_RMS**2)
    on = {name: name not in without for name in EFFECTS}
    depth, psf = healpy.ud_grade(sky.normal(size=12 * TILES**2), NSIDE) * on["depth"], psf_map(sky)
    convergence, parts = glass.MultiPlaneConvergence(cosmo), []
    for shell, share, delta in zip(
        shells, shares, glass.generate(fields, gaussian, NSIDE, ncorr=1, rng=matter), strict=True
    ):
        convergence.add_window(delta, shell)
        growth = cosmo.ccl.growth_factor(1 / (1 + shell.zeff))
        shear = shear_of(convergence.kappa + on["alignments"] * cosmo.aligned(shell.zeff) * delta)
        # A deeper tile has 10% more galaxies, and a mean redshift that is higher by 0.03.
        slope = 0.1 + 0.1 * (shell.zeff - 0.85)
        visible = (south | north) * np.exp(slope * depth - slope**2 * on["depth"] / 2)
        for ra, dec, count in glass.positions_from_delta(
            share * GALAXIES / arcmin2, delta, on["clustering"] * BIAS / growth, visible, rng=rng
        ):
            z = glass.gaussian_phz(glass.redshifts(count, shell, rng=rng), SIGMA_Z, rng=rng)
            own = on["noise"] * glass.ellipticity_intnorm(count, sigma_e, rng=rng)
            e = glass.galaxy_shear(ra, dec, own, convergence.kappa, *shear, reduced_shear=on["reduced_shear"])
            at = psf[healpy.ang2pix(NSIDE, ra, dec, lonlat=True)] + 0.003 * rng.normal(size=2 * count).view(
                complex
            )
            e += on["additive"] * ADDITIVE + on["psf"] * leakage(z) * at
            parts.append([ra, dec, z, e.real, e.imag, at.real, at.imag])
    names = "RA", "DEC", "Z_PHOT", "E1", "E2", "PSF_E1", "PSF_E2"
    table = Table(list(np.concatenate(parts, axis=1)), names=names, meta={"ORIGIN": "simulated with GLASS"})
    return table[table["DEC"] < 0], table[table["DEC"] > 0]


def expected_spectra(z_obs, weights):
    """C[l, a, b] that the shells give the weights[a, z_obs] in the mean, if the galaxies do not cluster."""
    cosmo, shells, _, _, shares, spectra = set_up()
    lensed = glass.multi_plane_matrix(shells, cosmo) + np.diag([cosmo.aligned(w.zeff) for w in shells])
    rows = []
    for shell, share in zip(shells, shares, strict=True):
        scatter = np.exp(-(((z_obs - shell.za[:, None]) / (SIGMA_Z * (1 + shell.za[:, None]))) ** 2) / 2)
        rows.append(share * weights @ np.average(scatter / scatter.sum(1, keepdims=True), 0, shell.wa))
    rows, ell = np.transpose(rows) @ lensed, np.arange(ELL_MAX + 1.0)
    spin = ((ell + 2) * (ell - 1)).clip(0) / (ell * (ell + 1)).clip(1)
    return spin[:, None, None] * (rows @ glass.cov_from_spectra(spectra) @ rows.T)


def write_universe(seed, paths: list[Path], without=()):
    for table, path in zip(universe(seed, without), paths, strict=False):
        table.write(path)
