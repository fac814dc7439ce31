import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from cobaya_flaglet.conventions.observables import SPINS
from cobaya_flaglet.inputs.catalogue.writer import write_catalogue
from cobaya_flaglet.support.errors import InputError


def test_astropy_and_the_default_rules_read_back_what_was_written(table, tmp_path, read, same):
    galaxies = read(table)
    shear = galaxies.fields["shear"]
    fields = {"shear": shear, "convergence": shear.imag, "flexion_f": 2j * shear, "flexion_g": 3 * shear}
    galaxies = replace(galaxies, fields=fields, response=galaxies.z)
    header = {"SEED": 3, "realisation": 7, "TRUTH": {"H0": 67.5, "note": "é\n" * 90}, "ORIGIN": "simulated"}
    assert write_catalogue(tmp_path / "out.fits", [galaxies[:0], galaxies[:7], galaxies[7:]], header) == 50

    with fits.open(tmp_path / "out.fits") as hdus:
        hdus.verify("exception")
        written = hdus[1]
        assert written.columns.names == [
            "RA",
            "DEC",
            "Z",
            "E1",
            "E2",
            "KAPPA",
            "F1",
            "F2",
            "G1",
            "G2",
            "W",
            "R",
        ]
        assert written.columns["DEC"].unit == "deg" and written.header["SEED"] == 3
        assert json.loads(written.header["TRUTH"]) == header["TRUTH"]
        same(galaxies, written.data)
    again = read("out.fits", observables=tuple(SPINS), calibration={"R": "R"})
    same(again, table)
    np.testing.assert_array_equal(again.response, table["Z"])
    for name, values in fields.items():
        np.testing.assert_array_equal(again.fields[name], values)


def test_a_failure_leaves_the_old_file_and_no_other(table, tmp_path, read):
    galaxies, path = read(table), tmp_path / "cat.fits"
    before = path.read_bytes()

    def interrupted():
        yield galaxies
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_catalogue(path, interrupted(), {}, overwrite=True)
    with pytest.raises(InputError, match="exists"):
        write_catalogue(path, [galaxies], {})
    with pytest.raises(InputError, match="no galaxies"):
        write_catalogue(path, [], {}, overwrite=True)
    with pytest.raises(InputError, match="End its name in .fits"):
        write_catalogue(tmp_path / "cat.csv", [galaxies], {})
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before
