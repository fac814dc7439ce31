import tracemalloc

import numpy as np
import pytest

from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.transform import FlagletCoefficients, Flaglets, WignerLaguerre, scales
from cobaya_flaglet.transform.layout import multipoles
from cobaya_flaglet.transform.tiling import last_scale


@pytest.fixture(params=range(16))
def any_flaglets(request):
    """Random parameters, most with dilations that are not integers."""
    random = np.random.default_rng(request.param)
    L, P = int(random.integers(4, 15)), int(random.integers(1, 12))
    lam, nu = (float(random.choice([2, 2**0.5, *random.uniform(1.15, 3.5, 3)])) for _ in range(2))
    return Flaglets(
        L,
        P,
        spin=int(random.integers(-3, 4)),
        N=int(random.integers(1, 6)),
        lam=lam,
        nu=nu,
        I0=int(random.integers(last_scale(L, lam) + 1)),
        J0=int(random.integers(last_scale(P, nu) + 1)),
        tau=random.uniform(0.2, 3),
        nthreads=int(random.integers(1, 4)),
        multiresolution=request.param % 4 > 0,
        alpha=int(random.choice([0, 2])),
    )


def inner(a, b):
    return sum(np.vdot(x, y) for (_, x), (_, y) in zip(a, b, strict=True))


def test_admissibility(any_flaglets):
    basis = any_flaglets.basis
    power = np.abs(any_flaglets.harmonics("scaling")) ** 2
    power += 2 * np.pi * sum(np.abs(any_flaglets.harmonics(key)) ** 2 for key in any_flaglets.scales)
    ell = np.arange(basis.L)
    total = 4 * np.pi / (2 * ell + 1) * np.add.reduceat(power, ell**2, axis=1)
    assert np.abs(total - (ell >= abs(basis.spin))).max() < 1e-13


def test_round_trip_and_energy(any_flaglets, noise):
    basis = any_flaglets.basis
    flmp = noise(basis.P, basis.L**2, spin=basis.spin)
    c = any_flaglets.analysis(basis.inverse(flmp))
    assert np.abs(basis.forward(any_flaglets.synthesis(c)) - flmp).max() < 1e-12
    energy = np.sum(np.abs(basis.forward(c.scaling)) ** 2)
    for w in c.wavelet.values():
        P_j, _, L_i, _ = w.shape
        wlmnp = WignerLaguerre(L_i, P_j, any_flaglets.N, basis.tau, alpha=basis.alpha).forward(w)
        energy += np.sum(np.abs(wlmnp) ** 2 * (2 * multipoles(L_i) + 1)) / (8 * np.pi**2)
    assert energy == pytest.approx(np.sum(np.abs(flmp) ** 2), rel=1e-12)


@pytest.mark.parametrize("harmonic", [False, True])
def test_adjoints(any_flaglets, harmonic, noise):
    t, basis = any_flaglets, any_flaglets.basis
    f = noise(basis.P, basis.L**2) if harmonic else noise(*basis.shape)
    c = FlagletCoefficients({key: noise(*t.shape(*key)) for key in t.scales}, noise(*basis.shape))
    assert inner(c, t.analysis(f, harmonic)) == pytest.approx(
        np.vdot(t.adjoint_analysis(c, harmonic), f), 1e-11
    )
    assert inner(t.adjoint_synthesis(f, harmonic), c) == pytest.approx(
        np.vdot(f, t.synthesis(c, harmonic)), 1e-11
    )


@pytest.mark.slow
@pytest.mark.parametrize(("size", "spin", "N"), [(128, 2, 1), *((20, N - 3, N) for N in range(1, 6))])
def test_round_trip_one_scale_at_a_time(size, spin, N, noise):
    flaglets, flmp = Flaglets(size, size, spin, N), noise(size, size**2, spin=spin)
    f = flaglets.synthesis(flaglets.iter_analysis(flaglets.basis.inverse(flmp)))
    assert np.abs(flaglets.basis.forward(f) - flmp).max() < 1e-12


def test_streaming_holds_a_few_scales_however_many_there_are(noise):
    flaglets, flmp = Flaglets(32, 32, N=2, lam=1.5, nu=1.5, multiresolution=False), noise(32, 32**2)
    tracemalloc.start()
    flaglets.synthesis(flaglets.iter_analysis(flmp, harmonic=True), harmonic=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(flaglets.scales) > 60
    assert peak < 6 * 16 * np.prod(flaglets.shape(2, 2))


def test_scales_may_come_in_any_order_and_threads_change_nothing(noise, mismatch):
    one, three = (Flaglets(40, 20, N=2, nthreads=n) for n in (1, 3))
    flmp = noise(20, 1600, spin=2)
    pairs = list(three.iter_analysis(flmp, harmonic=True))
    for (_, a), (_, b) in zip(pairs, one.analysis(flmp, harmonic=True), strict=True):
        assert mismatch(a, b) < 1e-14
    assert mismatch(three.synthesis(pairs[1::2] + pairs[::2], harmonic=True), flmp) < 1e-13


@pytest.mark.filterwarnings("ignore:Gimbal lock")
@pytest.mark.parametrize(("spin", "N", "multiresolution"), [(2, 1, True), (0, 2, False), (-1, 3, True)])
def test_steered_coefficients_are_overlaps_with_flaglets(spin, N, multiresolution, noise, literal, mismatch):
    flaglets = Flaglets(6, 5, spin, N, lam=1.7, I0=1, J0=0, tau=0.6, multiresolution=multiresolution)
    basis, flmp = flaglets.basis, noise(5, 36, spin=spin)
    wavelet = flaglets.analysis(basis.inverse(flmp)).wavelet[2, 1]
    radii, gamma, beta, alpha = flaglets.grid(2, 1)
    assert mismatch(flaglets.steer(wavelet, gamma[-1]), wavelet[:, -1]) < 1e-14

    angles = (alpha[3], beta[1], 0.77)
    moved = literal.laguerre(5, radii[2], 0.6)[:, None] * flaglets.harmonics((2, 1))
    r, theta, phi, weights = literal.ball_quadrature(6, 5, 0.6)
    psi = literal.turned_field(moved, spin, 0.6, r, theta, phi, angles)
    overlap = np.sum(weights * literal.field(flmp, spin, 0.6, r, theta, phi) * psi.conj())
    assert flaglets.steer(wavelet, 0.77)[2, 1, 3] == pytest.approx(overlap, rel=1e-11)

    on_grid = literal.turned_field(moved, spin, 0.6, basis.radii, basis.theta[:, None], basis.phi, angles)
    assert mismatch(flaglets.flaglet((2, 1), radii[2], angles), on_grid) < 1e-12


@pytest.mark.parametrize(("name", "first"), [("flaglet_N1", 2), ("flaglet_N3", 1)])
@pytest.mark.parametrize(("stored_kernels", "tolerance"), [(False, 1e-3), (True, 1e-11)])
def test_c_code(name, first, stored_kernels, tolerance, c_code, mismatch, monkeypatch):
    c = c_code(name)
    L, P, N, tau = int(c["L"]), int(c["P"]), int(c["N"]), float(c["tau"])
    if stored_kernels:
        # The C code's tiling integral is coarse; with its kernels, all else must agree to rounding.
        tables = {L: c["kappa_ang"], P: c["kappa_rad"]}
        monkeypatch.setattr(scales, "kappa", lambda t, _: tables[len(t)][round(-np.log2(t[1]))])
        lines = {L: c["eta"][-1], P: c["eta"][:, -1]}
        monkeypatch.setattr(scales, "eta", lambda t, _: lines[len(t)])
    flaglets = Flaglets(L, P, 2, N, I0=first, J0=first, tau=tau)
    ours = flaglets.analysis(flaglets.basis.inverse(c["flmp"]))
    assert {f"wav_i{i}_j{j}" for i, j in flaglets.scales} == {key for key in c if key.startswith("wav_")}
    assert mismatch(ours.scaling * flaglets.basis.radii[:, None, None] * tau**0.5, c["scal"]) < tolerance
    for (i, j), w in ours.wavelet.items():
        factor = flaglets.grid(i, j)[0][:, None, None, None] * tau**0.5
        assert mismatch(w * factor, c[f"wav_i{i}_j{j}"]) < tolerance


def test_c_code_tiling_in_two_dimensions(c_code, mismatch):
    c, flaglets, ell = c_code("tiling"), Flaglets(32, 24, spin=0), np.arange(32)
    phi = flaglets.harmonics("scaling")[:, ell * (ell + 1)]
    assert mismatch(phi, c["Phi"]) < 1e-4
    assert mismatch(phi / np.sqrt((2 * ell + 1) / (4 * np.pi)), c["eta"]) < 1e-4
    for i, j in flaglets.scales:
        psi = flaglets.harmonics((i, j))[:, ell * (ell + 1)]
        assert np.abs(psi / np.sqrt((2 * ell + 1) / (8 * np.pi**2)) - c["kappa"][j, i]).max() < 1e-4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t, c: t.synthesis(c[:-1]), r"lack \(3, 3\)"),
        (lambda t, c: t.synthesis(c[1:]), "lack scaling"),
        (lambda t, c: t.synthesis(c + c[-1:]), "twice"),
        (lambda t, c: t.synthesis(c[:1] + c), "twice"),
        (lambda t, c: t.synthesis([((9, 2), c[1][1])]), "no scale"),
        (lambda t, c: t.synthesis([((2, 2), c[1][1][1:])]), r"wavelet\[\(2, 2\)\] has shape"),
        (lambda t, c: t.synthesis([((2, 2), c[1][1] * np.nan)]), "NaN"),
        (lambda t, c: t.synthesis(c[0][1]), "result of `analysis`"),
        (lambda t, c: t.iter_analysis(np.zeros((8, 8, 16))), "f has shape"),
        (lambda t, c: Flaglets(8, 3), "J0, for P = 3 and nu = 2.0, must be at most 1"),
        (lambda t, c: Flaglets(8, 8, lam=1), "lam must be a finite number above 1"),
        (lambda t, c: Flaglets(8, 8, nu=1 + 1e-9), "Raise nu"),
        (lambda t, c: Flaglets(8, 8, N=0), "N must be at least 1"),
        (lambda t, c: Flaglets(10**5, 4096), "GB of memory"),
    ],
)
def test_bad_input(call, message):
    flaglets = Flaglets(8, 8)
    with pytest.raises(InputError, match=message):
        call(flaglets, list(flaglets.iter_analysis(np.ones((8, 8, 15)))))


def test_too_many_scales_for_memory_points_to_streaming(monkeypatch):
    monkeypatch.setattr("cobaya_flaglet.support.memory.machine_memory", lambda: 1e8)
    flaglets = Flaglets(32, 32, lam=1.2, nu=1.2, multiresolution=False)
    with pytest.raises(InputError, match="iter_analysis"):
        flaglets.analysis(np.zeros(flaglets.basis.shape))
