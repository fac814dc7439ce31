import numpy as np
import pytest
from astropy.table import Table

from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.inputs.catalogue.reader import Catalogue
from cobaya_flaglet.support.settings import Section


@pytest.fixture
def table():
    """A clean catalogue. Its values are exact in float32 and in decimal, so every form must match it."""
    rng = np.random.default_rng(1)
    ranges = {
        "RA": (0, 360),
        "DEC": (-80, 80),
        "Z": (0.1, 2),
        "E1": (-0.6, 0.6),
        "E2": (-0.6, 0.6),
        "W": (1, 9),
    }
    return Table({name: np.round(rng.uniform(*ends, 50) * 256) / 256 for name, ends in ranges.items()})


@pytest.fixture
def section(tmp_path):
    return lambda name, **values: Section(values, "survey.yaml", tmp_path, f"{name}.")


@pytest.fixture
def catalogue(section, tmp_path):
    """A Catalogue of files in the test's folder, or of a table, which is written there as FITS."""

    def make(source, observables=("shear",), **settings):
        if isinstance(source, Table):
            source.write(tmp_path / "cat.fits", overwrite=True)
            source = "cat.fits"
        return Catalogue(section("catalogue", path=source, **settings), observables)

    return make


@pytest.fixture
def read(catalogue):
    """All the galaxies, after the check on invalid rows."""

    def run(source, **settings):
        reader = source if isinstance(source, Catalogue) else catalogue(source, **settings)
        chunks = list(reader.chunks())
        reader.check(reader.counts)
        return Galaxies.concatenate(chunks)

    return run


@pytest.fixture
def same():
    """Assert that galaxies are those of a clean table."""

    def check(galaxies, table):
        expected = (90 - table["DEC"], table["RA"], table["Z"], table["W"], table["E1"] + 1j * table["E2"])
        angles = np.degrees(galaxies.theta), np.degrees(galaxies.phi)
        found = (*angles, galaxies.z, galaxies.weight, galaxies.fields["shear"])
        for values, clean in zip(found, expected, strict=True):
            assert values.dtype in (np.float64, np.complex128)
            np.testing.assert_allclose(values, clean, rtol=0, atol=1e-12)

    return check
