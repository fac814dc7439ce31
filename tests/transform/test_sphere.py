import ducc0
import healpy
import numpy as np
import pyssht
import pytest

from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.transform import eb_decomposition
from cobaya_flaglet.transform.sphere import eb_from_healpix, eb_from_mw, from_ducc, to_ducc

L = 8


@pytest.mark.parametrize("spin", range(-3, 4))
def test_mw_shell_against_pyssht_and_ducc(spin, noise, mismatch):
    flm = noise(L * L, spin=spin)
    f = pyssht.inverse(flm, L, Spin=spin)
    alm = eb_from_mw(f, spin)
    assert mismatch(from_ducc(alm, spin), flm) < 1e-13
    assert mismatch(eb_from_mw(f, spin, L=5), to_ducc(flm[:25], spin)) < 1e-13
    grid = {"spin": abs(spin), "lmax": L - 1, "geometry": "MW", "ntheta": L, "nphi": 2 * L - 1}
    maps = np.concatenate([ducc0.sht.synthesis_2d(alm=a, **grid) for a in ([alm] if spin else alm[:, None])])
    assert mismatch(maps[0] + 1j * maps[1], f.conj() if spin < 0 else f) < 1e-13


@pytest.mark.parametrize("spin", range(4))
def test_healpix_shell_against_healpy(spin, noise, mismatch):
    alm = to_ducc(noise(L * L, spin=spin), spin)
    real, imaginary = (
        healpy.alm2map_spin(alm, 4, spin, L - 1) if spin else (healpy.alm2map(a, 4) for a in alm)
    )
    assert mismatch(eb_from_healpix(real + 1j * imaginary, spin, L), alm) < 1e-10
    nested = healpy.reorder(real, r2n=True) + 1j * healpy.reorder(imaginary, r2n=True)
    assert mismatch(eb_from_healpix(nested, spin, L, nest=True), alm) < 1e-10


@pytest.mark.parametrize("spin", range(-3, 4))
def test_eb_decomposition_is_ducc_s_in_the_other_layout(spin, noise, mismatch):
    flm = noise(2, 3, L * L, spin=spin)
    for part, alm in zip(eb_decomposition(flm, spin), to_ducc(flm, spin), strict=True):
        assert mismatch(part, from_ducc(np.stack([alm, 0 * alm]), 0)) < 1e-15


def test_a_fit_that_cannot_converge_is_reported(noise, caplog):
    eb_from_healpix(noise(12 * 32**2), 2, 96)
    assert "did not converge" in caplog.text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: eb_from_mw(np.zeros((4, 8)), 2), r"shape \(4, 7\)"),
        (lambda: eb_from_mw(np.zeros((4, 7)), 2, L=5), "at most 4"),
        (lambda: eb_from_healpix(np.zeros(50), 2, 4), r"12 nside\^2"),
        (lambda: eb_from_healpix(np.zeros(48), 2, 7), "Lower L"),
        (lambda: eb_from_healpix(np.full(48, healpy.UNSEEN, np.float32), 2, 4), "UNSEEN"),
        (lambda: eb_from_healpix(np.ma.masked_less(np.arange(48), 3), 2, 4), "masked"),
        (lambda: eb_from_healpix(np.zeros(108), 2, 4, nest=True), "power of 2"),
        (lambda: eb_decomposition(np.zeros(10), 2), r"length L\^2"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
