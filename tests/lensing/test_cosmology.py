import dataclasses

import numpy as np
import pytest
from lensing.oracles import ccl_cosmology, tabulate

from cobaya_flaglet.support.errors import InputError


@pytest.fixture(scope="module")
def cosmo():
    return tabulate(ccl_cosmology())


@pytest.mark.slow
@pytest.mark.parametrize("Omega_k", [0.0, 0.1, -0.1])
def test_distances_and_growth_match_ccl(Omega_k):
    theirs, z = ccl_cosmology(Omega_k=Omega_k), np.array([0.0137, 0.5, 2.9])
    ours, a = tabulate(theirs), 1 / (1 + z)
    chi, slope = ours.distance_and_slope(z)
    np.testing.assert_allclose(chi, theirs.comoving_radial_distance(a), rtol=1e-5)
    # The slope of CCL's own spline of chi is good to 1e-5.
    np.testing.assert_allclose(slope, 2997.92458 / 0.68 / theirs.h_over_h0(a), rtol=3e-5)
    np.testing.assert_allclose(ours.transverse_distance(chi), theirs.comoving_angular_distance(a), rtol=1e-5)
    np.testing.assert_allclose(ours.growth_factor(z), theirs.growth_factor(a), rtol=1e-5)


def test_distances_keep_their_shape_and_are_never_extrapolated(cosmo):
    assert cosmo.comoving_distance(0) == 0
    assert cosmo.comoving_distance(np.ones((2, 3))).shape == (2, 3)
    for z in (-0.1, 3.1, np.nan):
        with pytest.raises(InputError, match="tabulated for"):
            cosmo.comoving_distance([1, z])


def test_a_table_may_leave_out_the_origin(cosmo):
    other = dataclasses.replace(cosmo, z=cosmo.z[3:], chi=cosmo.chi[3:])
    assert other.comoving_distance(0.01) == pytest.approx(cosmo.comoving_distance(0.01), rel=1e-4)


def test_immutable_and_keyed_by_identity(cosmo):
    pk = cosmo.pk.copy()
    twin = dataclasses.replace(cosmo, pk=pk)
    pk *= 2
    assert np.array_equal(twin.pk, cosmo.pk)
    assert len({cosmo, twin, cosmo}) == 2
    with pytest.raises(ValueError, match="read-only"):
        twin.pk[0, 0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        twin.H0 = 70


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("H0", lambda H0: H0 / 100, "km/s/Mpc"),
        ("Omega_m", lambda _: -0.1, "Omega_m"),
        ("chi", lambda chi: chi * 0.68, "not Mpc/h"),
        ("chi", lambda chi: chi[:-1], "one distance"),
        ("z_pk", lambda z: z[::-1], "increasing"),
        ("z_pk", lambda z: z + 0.2, "from z = 0"),
        ("k", lambda k: k - k[0], "positive"),
        ("pk", np.transpose, "shape"),
        ("pk", np.negative, "positive"),
        ("pk_linear", lambda pk: pk * np.inf, "NaN"),
        ("pk_weyl", lambda _: np.ones(3), "shape"),
    ],
)
def test_bad_tables(cosmo, name, spoil, message):
    with pytest.raises(InputError, match=message):
        dataclasses.replace(cosmo, **{name: spoil(getattr(cosmo, name))})
