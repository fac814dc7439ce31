import numpy as np
import pytest

from cobaya_flaglet.lensing.redshifts import PhotozErrors, ScatteredRedshifts
from cobaya_flaglet.survey.redshift_histogram import RedshiftHistogram
from cobaya_flaglet.survey.true_nz import ObservedCounts, infer_true_nz, misfit

glass = pytest.importorskip("glass")

Z = np.linspace(0, 5, 1001)


@pytest.fixture(scope="module")
def redshifts():
    """True and observed ones. The true n(z) has two peaks, and so is no Smail distribution."""
    rng = np.random.default_rng(0)
    true = np.append(0.4 * rng.gamma(2, size=300_000) ** (1 / 1.5), rng.normal(1.2, 0.15, 100_000))
    return true, glass.gaussian_phz(true, 0.08, rng=rng)


def inferred(observed, weight, sigma=0.08):
    counts = ObservedCounts.of(RedshiftHistogram(observed, weight, weight**2, weight, observed.max()))
    edges, shares = infer_true_nz(PhotozErrors(sigma), counts)
    return ScatteredRedshifts(sigma, edges=edges, shares=shares), counts


@pytest.mark.parametrize(
    "selection",
    [
        lambda z: z,
        lambda z: np.where((z > 0.205) & (z < 1.313), z, -1),
        lambda z: np.where((z < 0.61) | (z > 0.79), z, -1),
        lambda z: z.round(2),
    ],
    ids=["all", "cut at both ends", "with a gap", "rounded"],
)
def test_the_inferred_distribution_gives_each_bin_its_true_mean_and_width(redshifts, selection):
    observed = selection(redshifts[1])
    true, observed = redshifts[0][observed >= 0], observed[observed >= 0]
    model, counts = inferred(observed, np.ones(observed.size))
    assert misfit(model, counts) < 0.03
    for low, high in ((0, 0.3), (0.5, 0.6), (0.8, 1.0), (1.2, 2.5)):
        member = (observed > low) & (observed <= high)
        weight, edges = np.histogram(observed[member], 200)
        nz = weight @ model.fractions((edges[1:] + edges[:-1]) / 2, Z) / weight.sum()
        # The cut hides the second peak's far side, which can then only be extrapolated.
        error = 0.03 if observed.max() < 1.4 and low > 1 else 0.003
        assert nz @ Z == pytest.approx(true[member].mean(), abs=error)
        assert np.sqrt(nz @ Z**2 - (nz @ Z) ** 2) == pytest.approx(true[member].std(), abs=error)


def test_spikes_that_no_scatter_allows_are_found_and_not_followed(redshifts):
    observed = redshifts[1]
    model, counts = inferred(observed, 1 + 0.6 * np.sin(40 * observed))
    smooth, z_obs = inferred(observed, np.ones(observed.size))[0], np.linspace(0.2, 1.5, 30)
    assert misfit(model, counts) > 0.3
    np.testing.assert_allclose(model.fractions(z_obs, Z) @ Z, smooth.fractions(z_obs, Z) @ Z, atol=0.03)


def test_a_small_sample_and_a_stray_galaxy_give_a_sane_answer(redshifts):
    observed = np.append(redshifts[1][::1000], 4.5)
    model, counts = inferred(observed, np.ones(observed.size))
    assert misfit(model, counts) == 0
    assert model.shares @ model.edges[1:] == pytest.approx(redshifts[0].mean(), abs=0.06)
