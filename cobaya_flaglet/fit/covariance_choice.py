"""Which of a data file's covariance terms a fit uses, and how much each of them adds to the errors."""

import logging
from functools import cache

from cobaya_flaglet.conventions.covariance_names import KEY, read_terms
from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

# When sigma8 changes, the super-sample and connected terms go as the signal to a power between 2 and 3.
NON_GAUSSIAN_SLOPE = 2.5

_OLD_FILE = (
    "is of version 1, so its covariance is Gaussian and understates the errors from small scales. "
    "Measure or forecast it again to add the super-sample and connected terms."
)


@cache
def _warn_once(name: str) -> None:
    if not parallel.rank():
        logger.warning("%s %s To keep it as it is, give the likelihood %s: [gaussian].", name, _OLD_FILE, KEY)


def chosen_covariance(options: Section, data: DataVector) -> Real:
    """The sum of the likelihood's `covariance_terms`, which are by default all that the file holds."""
    name = str(options.get("data_file"))
    if KEY not in options:
        if KEY not in data.record and "mocks" not in options:
            _warn_once(name)
        return data.covariance
    terms = read_terms(options)
    if missing := [term for term in terms if term not in data.covariance_terms]:
        raise options.error(
            KEY,
            f"lists {missing[0]}, which {name} does not hold. Remove it, or make the file again with it in "
            f"the survey file's {KEY}.",
        )
    return data.covariance_of(*terms)


def amplitude_errors(data: DataVector) -> dict[str, float]:
    """Return the error of the signal's amplitude with the first term, the first two, and so on."""
    terms, errors = data.covariance_terms, {}
    for count, name in enumerate(terms, 1):
        template = whitener(data.covariance_of(*terms[:count])) @ data.measurements["EE"].expected
        errors[name] = float(template @ template) ** -0.5
    return errors


def covariance_lines(data: DataVector) -> list[str]:
    """Return the lines in which the command `info` describes the covariance."""
    if KEY not in data.record:
        return [f"Covariance: gaussian. This file {_OLD_FILE}"]
    if len(data.covariance_terms) < 2:
        return [f"Covariance: {', '.join(data.covariance_terms) or 'given by the user'}"]
    lines = ["Covariance:      error of the amplitude   largest share of a value's variance"]
    for number, (name, error) in enumerate(amplitude_errors(data).items()):
        share = (data.covariance_of(name).diagonal() / data.covariance.diagonal()).max()
        lines.append(f"  {'+' if number else ' '} {name:<13}{error:>#22.3g}{share:>38.1%}")
    return lines
