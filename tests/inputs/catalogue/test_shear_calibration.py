import h5py
import numpy as np
import pytest
from astropy.table import Table

from cobaya_flaglet.support.errors import InputError


def calibrated(galaxies):
    return galaxies.fields["shear"] / np.average(galaxies.response, weights=galaxies.weight)


def test_additive_terms_are_in_the_files_signs_and_leave_no_response(table, read):
    table["C"] = table["Z"] / 100
    galaxies = read(table, columns={"e1": "-E1"}, calibration={"c1": "C", "c2": 0.01})
    np.testing.assert_allclose(galaxies.fields["shear"], table["C"] - table["E1"] + 1j * (table["E2"] - 0.01))
    assert galaxies.response is None


def test_responses_are_reported_and_not_applied(table, read, same):
    table["A"], table["B"], table["M"] = table["E1"] * 9, table["Z"], table["E2"] / 10
    galaxies = read(table, calibration={"R11": "A", "R22": "B", "R_selection": 0.02, "m": "M"})
    same(galaxies, table)
    np.testing.assert_allclose(galaxies.response, ((table["A"] + table["B"]) / 2 + 0.02) * (1 + table["M"]))
    np.testing.assert_allclose(read(table, calibration={"R": 0.7, "m": -0.1}).response, np.full(50, 0.63))


def test_slices_include_their_upper_edge_also_in_float32(table, read):
    table = table[:5]
    table["Z"] = np.array([0.1, 0.3, 0.31, 0.5, 1.2], "f4")
    calibration = {"z_edges": [0.1, 0.3, 0.5, 1.2], "m": [0.01, 0.02, 0.03]}
    np.testing.assert_allclose(read(table, calibration=calibration).response, [1.01, 1.01, 1.02, 1.02, 1.03])
    table["Z"][4] = 1.21
    with pytest.raises(InputError, match="1 with redshift outside calibration.z_edges.*Widen"):
        read(table, calibration=calibration)


def test_integer_bin_labels(table, read):
    table["Z"] = np.arange(50, dtype="i2") % 2
    galaxies = read(table, calibration={"z_edges": [-0.5, 0.5, 1.5], "m": [0, 0.5]})
    np.testing.assert_array_equal([galaxies.z, galaxies.response], [table["Z"], 1 + table["Z"] / 2])


@pytest.mark.parametrize(
    ("calibration", "message"),
    [
        ({"R11": 0.7}, "both R11 and R22"),
        ({"R": 1, "R11": 1, "R22": 1}, "either R"),
        ({"m": [0.1, 0.2]}, "z_edges must list 3 edges"),
        ({"m": [0.1, 0.2], "z_edges": [0, 2, 1]}, "increasing"),
        ({"m": 1.01}, "must be below 1"),
        ({"m": "bias"}, "no column 'bias' for catalogue.calibration.m"),
        ({"m": "M"}, "1 with sentinel in M"),
        ({"e_rms": "W"}, "value outside 0 to 1 in W"),
        ({"r11": 1}, "Did you mean 'R11'"),
    ],
)
def test_bad_calibration(calibration, message, table, read):
    table["M"] = [-99.0, *[0.0] * 49]
    with pytest.raises(InputError, match=message):
        read(table, calibration=calibration)


def renamed(table, names, e1=1, e2=1):
    columns = [table["RA"], table["DEC"], table["Z"], e1 * table["E1"], e2 * table["E2"], table["W"]]
    return Table(columns, names=names.split())


def test_kids_preset(table, read, same):
    same(read(renamed(table, "ALPHA_J2000 DELTA_J2000 Z_B e1 e2 weight", e1=-1), preset="kids1000"), table)


def test_euclid_preset_needs_a_redshift_column(table, read, same):
    euclid = renamed(table, "SHE_RA SHE_DEC PHZ SHE_E1_CAL SHE_E2_CAL SHE_WEIGHT", e2=-1)
    same(read(euclid, preset="euclid", columns={"z": "PHZ"}), table)
    with pytest.raises(InputError, match="columns.z is missing, and preset euclid has none"):
        read(euclid, preset="euclid")


def test_des_preset_with_bins_from_another_group(table, tmp_path, read, same):
    table["Z"] = np.arange(50) % 5 - 1
    des = renamed(table, "ra dec bhat e_1 e_2 weight", e1=-1)
    des["R11"], des["R22"] = 0.6, 0.8
    with h5py.File(tmp_path / "des.h5", "w") as file:
        for name in des.colnames:
            file[f"catalog/{'sompz' if name == 'bhat' else 'metacal'}/unsheared/{name}"] = des[name]
        file["catalog/metacal/sheared_1p/e_1"] = des["e_2"]
    bins = "/catalog/sompz/unsheared/bhat"
    galaxies = read("des.h5", preset="des_y3", columns={"z": bins}, select={bins: {"min": 0}})
    same(galaxies, table[table["Z"] >= 0])
    np.testing.assert_allclose(galaxies.response, 0.7)


@pytest.mark.parametrize(
    ("preset", "position", "stem", "weight"),
    [
        ("hsc_y1", "ira idec photoz_best", "ishape_hsm_regauss", "shape_weight"),
        ("hsc_y3", "i_ra i_dec hsc_y3_zbin", "i_hsmshaperegauss", "weight"),
    ],
)
def test_hsc_presets_give_the_surveys_estimator(preset, position, stem, weight, table, read):
    """g = (e / 2R - c) / (1 + <m>), with R = 1 - <e_rms^2>."""
    hsc = renamed(table, f"{position} {stem}_e1 {stem}_e2 {stem}_derived_{weight}")
    m, c = table["Z"] / 10, (table["DEC"] + 1j * table["W"]) / 1e4
    for name, values in {
        "rms_e": 0.4,
        "shear_bias_m": m,
        "shear_bias_c1": c.real,
        "shear_bias_c2": c.imag,
    }.items():
        hsc[f"{stem}_derived_{name}"] = values
    shear = ((table["E1"] + 1j * table["E2"]) / (2 * 0.84) - c) / (1 + np.average(m, weights=table["W"]))
    np.testing.assert_allclose(calibrated(read(hsc, preset=preset)), -shear)
