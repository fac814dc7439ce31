"""A check that each template has the same convention for its two components as the shapes have."""

from collections.abc import Mapping, Sequence

import numpy as np

from cobaya_flaglet.estimator.galaxy_transform import GalaxyTransform
from cobaya_flaglet.sky.harmonics import cross_spectra
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup

_BANDS = 8
_SIGNIFICANT = 25.0  # a gain in chi-squared, with room for its approximate errors
_REMEDIES = (
    ("the sign of its e2 flipped", "give the e2 column the other sign, with a + or - before it"),
    ("its e1 and e2 exchanged", "exchange the two columns"),
    ("its e1 and e2 exchanged, and one of them flipped", "exchange the two columns, and flip one sign"),
)


def _turned(alm: Complex) -> Complex:
    """The E and B modes of the same field with every ellipticity turned by 45 degrees."""
    return np.array([-alm[1], alm[0]])


def _products(fields: Sequence[Complex], first_ell: int, f_sky: float) -> Real:
    """The products of all fields, summed over modes with the first field's inverse power as weight."""
    products = np.zeros((len(fields), len(fields)))
    for part in range(2):
        spectra = cross_spectra(np.array([field[part] for field in fields], np.complex64))
        count = 2 * np.arange(len(spectra)) + 1
        edges = np.unique(np.geomspace(first_ell, len(spectra), _BANDS + 1).round().astype(int))[:-1]
        bands, mode_counts = (
            np.add.reduceat(count[:, None, None] * spectra, edges),
            np.add.reduceat(count, edges),
        )
        products += np.tensordot(f_sky * mode_counts / bands[:, 0, 0].clip(1e-300), bands, 1)
    return products


def _fit(products: Real, templates: list[int]) -> tuple[Real, float]:
    """The leakages of these fields into the first, and the chi-squared that they explain."""
    scale = 1 / np.sqrt(products[templates, templates].clip(1e-300))
    gram, overlap = (
        products[np.ix_(templates, templates)] * np.outer(scale, scale),
        products[templates, 0] * scale,
    )
    scaled = np.linalg.pinv(gram, 1e-5) @ overlap
    return scaled * scale, float(scaled @ overlap)


def template_hints(
    transform: GalaxyTransform, setup: AnalysisSetup, pairs: Mapping[str, int], first_ell: int
) -> dict[str, str]:
    """A hint for each template that fits the shapes far better in another convention than as it is given.

    A constant leakage is fitted for all templates together, with one of them changed at a time. `pairs` names
    those that have two columns, with the place of each among the transform's templates.
    """
    histogram, statistic = setup.histogram, setup.statistic
    root, size = np.sqrt(histogram.weight), statistic.basis.P
    uniform = np.linalg.pinv((statistic.basis(histogram.z) * root).T, rcond=1e-6) @ root
    first = statistic.observables.index("shear") * size
    shear = uniform @ transform.coefficients.alm[:, first : first + size]
    given, hints = list(transform.template_alm.sum(axis=1)), {}
    for name, place in pairs.items():
        flipped = transform.flipped_templates[place]
        fields = [shear, *given, flipped, _turned(flipped), _turned(given[place])]
        products, usual = _products(fields, first_ell, transform.mask.f_sky), list(range(1, len(given) + 1))
        fits = [_fit(products, [*usual[:place], len(given) + 1 + n, *usual[place + 1 :]]) for n in range(3)]
        best = max(range(3), key=lambda n: fits[n][1])
        if fits[best][1] > _fit(products, usual)[1] + _SIGNIFICANT:
            change, remedy = _REMEDIES[best]
            hints[name] = (
                f"The template {name} fits the shapes far better with {change}, with a leakage of size "
                f"{abs(fits[best][0][place]):.2g}. So the template's sign convention is not that of the "
                f"shapes, and its leakage as fitted is wrong. In catalogue.templates.{name}, {remedy}."
            )
    return hints
