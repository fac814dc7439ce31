"""The time of the spectra on one thread: beside pyccl, and in a Stage IV step.

    python -m benchmarks.spectra [N5K_FOLDER]

With the folder of the N5K challenge, the first case uses its tables and reports the error against its
benchmark. Without, it uses tables of the same sizes from pyccl.
"""

import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pyccl as ccl
from scipy.special import eval_laguerre
from threadpoolctl import threadpool_limits

from cobaya_flaglet.lensing import ShearSpectra, TabulatedCosmology, camb_cosmology

FIDUCIAL = {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "ns": 0.965, "As": 2.1e-9}
N5K = {"Omega_c": 0.3156 - 0.0492, "Omega_b": 0.0492, "h": 0.6727, "n_s": 0.9645, "A_s": 2.12107e-9}
TABLES = ("Omega_m", "H0", "z", "chi", "z_pk", "k", "pk", "pk_linear")


def seconds(function, repeats=100):
    """The median processor time of a call, after one to warm up."""
    times = []
    for _ in range(repeats + 1):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return np.median(times[1:])


def stage_four_rows(z, count=12):
    """An LSST Y10 n(z) times Laguerre functions of a rough distance."""
    r = z / (1 + 0.35 * z)
    x = 3.1 * count * r / r[-1]
    return z**2 * np.exp(-((z / 0.11) ** 0.68) - x / 2) * eval_laguerre(np.arange(count)[:, None], x)


def tomographic_case(folder):
    """Tables, multipoles, z, nz and, if there is one, the benchmark C[ell, pair]."""
    if folder:
        names = ("pk", "background", "dNdzs_fullwidth", "benchmarks_nl_full_clss")
        power, background, sources, benchmark = (dict(np.load(Path(folder) / f"{n}.npz")) for n in names)
        tables = background["z"], background["chi"], power["z"], power["k"], power["pk_nl"], power["pk_lin"]
        ells, z, nz, expected = benchmark["ls"], sources["z_sh"], sources["dNdz_sh"].T, benchmark["cls"].T
    else:
        cosmo = ccl.Cosmology(**N5K)
        z_chi, z_pk, k = np.linspace(0, 100, 1024), np.linspace(0, 3.5, 50), np.geomspace(1e-4, 100, 200)
        power = [table(k, 1 / (1 + z_pk)) for table in (cosmo.nonlin_matter_power, cosmo.linear_matter_power)]
        tables = z_chi, cosmo.comoving_radial_distance(1 / (1 + z_chi)), z_pk, k, *power
        ells, z = np.unique(np.geomspace(2, 2000, 128).astype(int)), np.linspace(0.006, 3.49, 2000)
        means = np.array([0.3, 0.55, 0.8, 1.1, 1.8])[:, None]
        nz, expected = z * np.exp(-0.5 * ((z - means) / (0.08 * (1 + means))) ** 2), None
    tables = dict(zip(TABLES, (0.3156, 67.27, *tables), strict=True))
    return tables, ells, z, nz / np.trapezoid(nz, z)[:, None], expected


def with_pyccl(tables, ells, z, nz, **options):
    a, a_pk = 1 / (1 + tables["z"][::-1]), 1 / (1 + tables["z_pk"][::-1])
    rate = 299792.458 / tables["H0"] / np.gradient(tables["chi"], tables["z"], edge_order=2)
    linear, nonlinear = (
        {"a": a_pk, "k": tables["k"], "delta_matter:delta_matter": tables[name][::-1]}
        for name in ("pk_linear", "pk")
    )
    background = {"a": a, "chi": tables["chi"][::-1], "h_over_h0": rate[::-1]}
    cosmo = ccl.CosmologyCalculator(**N5K, background=background, pk_linear=linear, pk_nonlin=nonlinear)
    tracers = [ccl.WeakLensingTracer(cosmo, dndz=(z, row)) for row in nz]
    pairs = zip(*np.triu_indices(len(nz)), strict=True)
    return [ccl.angular_cl(cosmo, tracers[i], tracers[j], ells, **options) for i, j in pairs]


def beside_pyccl(folder):
    tables, ells, z, nz, expected = tomographic_case(folder)
    print(f"{len(nz)} bins, {len(ells)} multipoles, a new cosmology at each call")
    for method, options in (("limber", {}), ("exact", {"l_limber": 100})):
        spectra = ShearSpectra(ells, z, nz, method, chi_min=25.96)
        ours = seconds(lambda spectra=spectra: spectra(TabulatedCosmology(**tables)))
        theirs = seconds(lambda options=options: with_pyccl(tables, ells, z, nz, **options), 3)
        print(f"  {method:7}{1e3 * ours:6.2f} ms, pyccl {1e3 * theirs:4.0f} ms: {theirs / ours:.0f}x faster")
    if expected is not None:
        found = spectra(TabulatedCosmology(**tables))[:, *np.triu_indices(len(nz))]
        print(f"  largest error against the N5K benchmark: {np.abs(found / expected - 1).max():.1e}")


def stage_four():
    ells, z = np.unique(np.geomspace(2, 6000, 54).round()), np.linspace(0, 3.5, 701)
    nz, cosmo = stage_four_rows(z), camb_cosmology(FIDUCIAL, 3.5)
    tables = {name: getattr(cosmo, name) for name in TABLES}
    camb = seconds(lambda: camb_cosmology(FIDUCIAL, 3.5), 1)
    spectra, finer = ShearSpectra(ells, z, nz), ShearSpectra(ells, z, nz, accuracy=2)
    coarse = ShearSpectra(ells, z, nz, accuracy=0.5)
    nuisance = {"A_IA": 1.0, "eta_IA": 0.5, "nz": nz}
    print(f"{len(nz)} signed rows, {len(ells)} multipoles, exact, with alignments; CAMB takes {camb:.2f} s")
    for label, function in {
        "set-up": lambda: ShearSpectra(ells, z, nz),
        "new cosmology": lambda: spectra(TabulatedCosmology(**tables), **nuisance),
        "nuisance parameters only": lambda: spectra(cosmo, **nuisance),
        "the same at accuracy 0.5": lambda: coarse(cosmo, **nuisance),
    }.items():
        taken = seconds(function)
        print(f"  {label:26}{1e3 * taken:6.2f} ms, {taken / camb:.2%} of CAMB")
    found, expected = spectra(cosmo, **nuisance), finer(cosmo, **nuisance)
    size = np.sqrt(np.einsum("laa->la", expected))
    change = np.abs(found - expected) / (size[:, :, None] * size[:, None, :])
    print(f"  doubling every grid changes them by {change.max():.1e} of sqrt(C_aa C_bb)")
    shells = ShearSpectra(ells, np.linspace(0, 3.5, 501), np.eye(501))
    print(f"  501 thin shells take {seconds(lambda: shells(cosmo, A_IA=1.0), 2):.2f} s")


def main(folder=None):
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ccl.CCLWarning):
        beside_pyccl(folder)
        stage_four()
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:2])
