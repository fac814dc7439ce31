from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pyccl as ccl
import pytest
from fastpt import FASTPT
from lensing.oracles import C, ccl_cosmology, gaussian, laguerre_rows, mismatch, tabulate

from cobaya_flaglet import InputError
from cobaya_flaglet.lensing import ShearSpectra, one_loop

Z = np.linspace(0, 2.5, 501)
BINS = np.array([gaussian(Z, mean, width) for mean, width in ((0.3, 0.06), (0.45, 0.1), (1.0, 0.2))])
ELLS = np.array([20, 100, 500, 2000])
TATT = {"A_IA": 0.7, "eta_IA": -1.7, "A2_IA": -1.36, "eta2_IA": -2.5, "b_TA": 1.0}


@pytest.fixture(scope="module")
def cosmo():
    return tabulate(ccl_cosmology())


@pytest.fixture(scope="module")
def calculator():
    return ccl.nl_pt.EulerianPTCalculator(with_IA=True, with_matter_1loop=False, cosmo=ccl_cosmology())


def ccl_spectra(calculator, A_IA=0.0, eta_IA=0.0, A2_IA=0.0, eta2_IA=0.0, b_TA=0.0, own=(0, 0, 0)):
    """GG, GI + IG, II and BB, each as [ell, a, b]. Each bin adds its `own` amplitude to the first."""
    cosmo, pt, z = ccl_cosmology(), ccl.nl_pt, np.linspace(0, 3, 300)
    a1, a2 = A_IA * ((1 + z) / 1.62) ** eta_IA, A2_IA * ((1 + z) / 1.62) ** eta2_IA
    norms = [pt.translate_IA_norm(cosmo, z=z, a1=a1 + x, a1delta=b_TA * (a1 + x), a2=a2) for x in own]
    shapes = [pt.PTIntrinsicAlignmentTracer((z, c1), c2=(z, c2), cdelta=(z, cd)) for c1, cd, c2 in norms]
    lensed = [ccl.WeakLensingTracer(cosmo, dndz=(Z, n)) for n in BINS]
    aligned = [
        ccl.WeakLensingTracer(cosmo, dndz=(Z, n), has_shear=False, ia_bias=(Z, 1 + 0 * Z), use_A_ia=False)
        for n in BINS
    ]

    @cache
    def power(a, b, bb):
        other = pt.PTMatterTracer() if b is None else shapes[b]
        return calculator.get_biased_pk2d(shapes[a], tracer2=other, return_ia_bb=bb)

    def project(left, right, power):
        pairs = product(range(len(BINS)), repeat=2)
        spectra = [cosmo.angular_cl(left[a], right[b], ELLS, p_of_k_a=power(a, b)) for a, b in pairs]
        return np.transpose(spectra).reshape(-1, len(BINS), len(BINS))

    first = [own.index(amplitude) for amplitude in own]  # bins of one amplitude share their spectra
    cross = project(aligned, lensed, lambda a, _: power(first[a], None, False))
    return (
        project(lensed, lensed, lambda *_: "delta_matter:delta_matter"),
        cross + cross.mT,
        project(aligned, aligned, lambda a, b: power(first[a], first[b], False)),
        project(aligned, aligned, lambda a, b: power(first[a], first[b], True)),
    )


@pytest.mark.parametrize("params", [TATT, {"A2_IA": 2.0}, {"A_IA": -1.5, "eta_IA": 1.0, "b_TA": 2.0}])
def test_tatt_matches_ccl_s_perturbative_tracers(cosmo, calculator, params):
    gg, gi, ii, bb = ccl_spectra(calculator, **params)
    spectra = ShearSpectra(ELLS, Z, BINS, "limber")
    found = spectra(cosmo, **params)
    # Changing the sign of the alignments parts GI from II.
    opposite = spectra(cosmo, **params | {name: -params.get(name, 0) for name in ("A_IA", "A2_IA")})
    errors = {
        "EE": mismatch(found, gg + gi + ii).max(),
        "GI": np.abs((found - opposite) / 2 / gi - 1).max(),
        "II": mismatch((found + opposite) / 2 - spectra(cosmo), ii).max(),
        "BB": mismatch(spectra(cosmo, **params, mode="BB"), bb).max(),
    }
    print({name: f"{error:.2%}" for name, error in errors.items()})
    assert max(errors.values()) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("params", [TATT, {"b_TA": 1.0}])
def test_tatt_with_an_amplitude_for_each_bin_matches_ccl(cosmo, calculator, params):
    own = (0.9, -0.4, 1.5)
    gg, gi, ii, bb = ccl_spectra(calculator, **params, own=own)
    spectra = ShearSpectra(ELLS, Z, BINS, "limber")
    found = spectra(cosmo, **params, nz_IA=np.c_[list(own)] * BINS, mode=("EE", "BB"))
    errors = {"EE": mismatch(found[0], gg + gi + ii).max(), "BB": mismatch(found[1], bb).max()}
    print({name: f"{error:.2%}" for name, error in errors.items()})
    assert max(errors.values()) < 0.005


@pytest.mark.parametrize("method", ["exact", "limber"])
def test_amplitudes_in_the_rows_add_to_the_shared_one_even_where_n_of_z_is_rough(cosmo, method):
    rows = laguerre_rows(Z, 3) * np.random.default_rng(0).uniform(0, 2, Z.size) * (Z < 1.2)
    spectra, params = ShearSpectra([2, *ELLS], Z, rows, method), TATT | {"eta_IA": 0.0}
    both = spectra(cosmo, **params | {"A_IA": -0.3}, nz_IA=rows, mode=("EE", "BB"))
    for found, mode in zip(both, ("EE", "BB"), strict=True):
        assert mismatch(found, spectra(cosmo, **params, mode=mode)).max() < 1e-10


def test_the_batched_convolutions_are_fast_pt_s_own(cosmo):
    linear, pt = one_loop.linear_power_today(cosmo), FASTPT(one_loop.K, n_pad=one_loop.PADDING)
    (a, c, ee, bb), (a2, b2, mixed_e, mixed_b), (e2e2, b2b2) = (
        terms(linear, C_window=one_loop.WINDOW) for terms in (pt.IA_ta, pt.IA_mix, pt.IA_tt)
    )
    expected = [a + c, a2 + b2, ee, mixed_e, e2e2, bb, mixed_b, b2b2]
    difference = np.array(list(one_loop.one_loop_spectra(linear).values())) - expected
    errors = np.abs(difference / ee).max(axis=0)
    # At high k the rounding errors of FAST-PT's own call take over.
    assert errors[one_loop.K < 1].max() < 1e-5 and errors[one_loop.K < 10].max() < 1e-2


def test_the_one_loop_spectra_are_quadratic_in_the_power_to_rounding(cosmo):
    linear = one_loop.linear_power_today(cosmo)
    one, other = (one_loop.one_loop_spectra(factor * linear) for factor in (1.0, 1.1))
    for name in one:
        assert np.abs((other[name] / 1.21 - one[name]) / one["0E|0E"])[one_loop.TRUSTED].max() < 1e-6


def test_tables_that_end_at_the_usual_k_max_are_enough(cosmo):
    kept = cosmo.k < 10
    short = replace(cosmo, k=cosmo.k[kept], pk=cosmo.pk[:, kept], pk_linear=cosmo.pk_linear[:, kept])
    spectra = ShearSpectra([2000, 10000], Z, BINS, "limber")
    assert mismatch(spectra(short, **TATT, mode="BB"), spectra(cosmo, **TATT, mode="BB")).max() < 0.01


@pytest.mark.parametrize("method", ["exact", "limber"])
def test_tatt_tends_to_nla_and_has_b_modes_only_beyond_it(cosmo, method):
    spectra, nla = ShearSpectra([2, *ELLS], Z, laguerre_rows(Z, 4), method), {"A_IA": 1.0, "eta_IA": 0.5}
    assert not spectra(cosmo, **nla, eta2_IA=3.0, mode="BB").any()
    assert mismatch(spectra(cosmo, **nla, A2_IA=1e-14, b_TA=1e-14), spectra(cosmo, **nla)).max() < 1e-11
    for mode in ("EE", "BB"):
        assert np.linalg.eigvalsh(spectra(cosmo, **TATT, mode=mode)).min() > 0
    with pytest.raises(InputError, match="mode cannot be 'EB'"):
        spectra(cosmo, mode="EB")


def test_tatt_leaves_other_spins_alone_and_follows_the_weyl_potential(cosmo):
    spectra = ShearSpectra(ELLS, Z, BINS[[0, 0, 2]], spins=[2, 0, 3])
    plain, ee, bb = spectra(cosmo), spectra(cosmo, **TATT), spectra(cosmo, **TATT, mode="BB")
    np.testing.assert_allclose(ee[:, 1:, 1:], plain[:, 1:, 1:], rtol=1e-10)
    assert bb[:, 0, 0].all() and not bb[:, 1:].any()
    # A potential twice as deep as Poisson's doubles GI.
    poisson = 1.5 * cosmo.Omega_m * (cosmo.H0 / C) ** 2 * (1 + cosmo.z_pk[:, None])
    deep = replace(cosmo, pk_weyl=4 * poisson**2 * cosmo.pk)
    np.testing.assert_allclose(
        (spectra(deep, **TATT) - spectra(deep))[:, 0, 2], 2 * (ee - plain)[:, 0, 2], rtol=1e-3
    )


def test_k_max_parts_the_one_loop_terms_by_wavenumber(cosmo):
    """The first bin lies between 500 and 2000 Mpc, so ell = 500 sees k from 0.25 to 1."""
    spectra = ShearSpectra([500], Z, BINS[:1])
    whole = spectra(cosmo, **TATT, mode="BB").item()
    parts = [spectra(cosmo, **TATT, mode="BB", k_max=k).item() / whole for k in (0.2, 0.42, 2.0)]
    assert parts[0] < 1e-3 and 0.3 < parts[1] < 0.7 and parts[2] == pytest.approx(1, abs=1e-3)
