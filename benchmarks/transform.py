"""Speed, memory and accuracy of the transforms: python -m benchmarks.transform [--size 128] [--accuracy].

The unit T is the time of pyssht's inverse plus forward transform over as many shells, on one thread.
Each time is the best of several, on the wall clock, so the machine should be idle.
"""

import argparse
import resource
import sys
import time
from functools import partial

import numpy as np
import pyssht
from threadpoolctl import threadpool_limits

from cobaya_flaglet.transform import Flaglets, FourierLaguerre, SphericalLaguerre
from cobaya_flaglet.transform.layout import multipoles


def coefficients(L, P, spin):
    """Real and imaginary parts uniform in [-1, 1]."""
    flmp = np.random.default_rng(0).uniform(-1, 1, (P, 2 * L * L)).view(complex)
    flmp[:, : spin**2] = 0
    return flmp


def best_time(run, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def pyssht_trip(flmp, L):
    for flm in flmp:
        pyssht.forward(pyssht.inverse(flm, L, Spin=2), L, Spin=2)


def basis_trip(flaglets, flmp, f):
    return flaglets.basis.forward(flaglets.basis.inverse(flmp))


def streamed_trip(flaglets, flmp, f):
    return flaglets.synthesis(flaglets.iter_analysis(f))


def flaglet_trip(flaglets, flmp, f):
    return flaglets.synthesis(flaglets.analysis(f))


def speed(size, repeats):
    flmp = coefficients(size, size, 2)
    with threadpool_limits(1):
        T = best_time(partial(pyssht_trip, flmp, size), 2)
    start = time.perf_counter()
    flaglets = Flaglets(size, size)
    setup = time.perf_counter() - start
    f = flaglets.basis.inverse(flmp)
    # In order of memory, since the peak of a process never falls.
    trips = {"Fourier-Laguerre": basis_trip, "flaglets, streamed": streamed_trip, "flaglets": flaglet_trip}
    peaks = []
    for trip in trips.values():
        trip(flaglets, flmp, f)
        peaks.append(peak_gb())
    both = flaglets, Flaglets(size, size, nthreads=2)
    print(f"L = P = {size}, spin 2: T = {T:.2f} s; setting up the flaglets takes {setup / T:.3f} T")
    print(f"{'round trip':<20}{'seconds':>10}{'in T':>8}{'peak GB':>9}{'2 threads':>11}")
    for (name, trip), peak in zip(trips.items(), peaks, strict=True):
        # One thread and two take turns, so that a drift in the machine's speed meets both.
        turns = [[best_time(partial(trip, each, flmp, f), 1) for each in both] for _ in range(repeats)]
        one, two = np.min(turns, axis=0)
        print(f"{name:<20}{one:>10.3f}{one / T:>8.3f}{peak:>9.2f}{one / two:>10.2f}x")


def accuracy(size):
    print("Largest error of a round trip of unit-size coefficients")
    cases = [(size, size, spin, 1) for spin in range(-3, 4)] + [(32, 32, 2, N) for N in range(1, 6)]
    for L, P, spin, N in [*cases, (size, 8, 2, 1), (4 * size, 8, 2, 1)]:
        flaglets, flmp = Flaglets(L, P, spin, N), coefficients(L, P, spin)
        f = flaglets.basis.inverse(flmp)
        direct = np.abs(flaglets.basis.forward(f) - flmp).max()
        through = np.abs(flaglets.basis.forward(streamed_trip(flaglets, flmp, f)) - flmp).max()
        print(f"L {L}, P {P}, spin {spin:2}, N {N}: Fourier-Laguerre {direct:.1e}, flaglets {through:.1e}")
    for alpha in (0, 2):
        radial, fp = SphericalLaguerre(1024, alpha=alpha), coefficients(4, 1024, 0)
        error = np.abs(radial.forward(radial.inverse(fp)) - fp).max()
        print(f"Laguerre, P = 1024, alpha = {alpha}: {error:.1e}")
    for L in (32, 64, 80, 96):
        basis, flmp = FourierLaguerre(L, 2), coefficients(L, 2, 2)
        error = np.abs(basis.from_healpix(basis.to_healpix(flmp, 32)) - flmp).max()
        print(f"HEALPix, nside 32, L = {L}: {error:.1e}")
    flmp = coefficients(96, 2, 2) / (1 + multipoles(96))
    kept = FourierLaguerre(64, 2).from_healpix(FourierLaguerre(96, 2).to_healpix(flmp, 32))
    error = np.linalg.norm(kept - flmp[:, : 64**2]) / np.linalg.norm(flmp[:, : 64**2])
    print(f"HEALPix, nside 32, L = 64, of a field with C_l ~ l^-2 up to l = 95: {error:.1e} (relative rms)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=128, help="L and P")
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--accuracy", action="store_true", help="measure errors instead of times")
    options, _ = parser.parse_known_args()
    if options.accuracy:
        accuracy(options.size)
    else:
        speed(options.size, options.repeats)


if __name__ == "__main__":
    main()
