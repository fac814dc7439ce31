"""Column names and signs of public shear catalogues, as fragments of the `catalogue` section.

Each was read from public analysis code, which docs/inputs.md names. None has been run on the survey's file.
"""

from typing import Any


def _hsc(ra: str, dec: str, z: str, shapes: str, weight: str) -> dict[str, Any]:
    derived = f"{shapes}_derived"
    ellipticity = {"e1": f"-{shapes}_e1", "e2": f"-{shapes}_e2"}
    biases = {term: f"{derived}_shear_bias_{term}" for term in ("m", "c1", "c2")}
    return {
        "columns": {"ra": ra, "dec": dec, "z": z, **ellipticity, "weight": f"{derived}_{weight}"},
        "calibration": {"e_rms": f"{derived}_rms_e", **biases},
    }


CATALOGUE_PRESETS: dict[str, dict[str, Any]] = {
    "kids1000": {
        "columns": {
            "ra": "ALPHA_J2000",
            "dec": "DELTA_J2000",
            "z": "Z_B",
            "e1": "-e1",
            "e2": "e2",
            "weight": "weight",
        },
    },
    "des_y3": {
        "group": "catalog/metacal/unsheared",
        "columns": {
            "ra": "ra",
            "dec": "dec",
            "z": "/catalog/sompz/unsheared/bhat",
            "e1": "-e_1",
            "e2": "e_2",
            "weight": "weight",
        },
        "calibration": {"R11": "R11", "R22": "R22"},
    },
    "euclid": {
        "columns": {
            "ra": "SHE_RA",
            "dec": "SHE_DEC",
            "e1": "SHE_E1_CAL",
            "e2": "-SHE_E2_CAL",
            "weight": "SHE_WEIGHT",
        },
    },
    "hsc_y1": _hsc("ira", "idec", "photoz_best", "ishape_hsm_regauss", "shape_weight"),
    "hsc_y3": _hsc("i_ra", "i_dec", "hsc_y3_zbin", "i_hsmshaperegauss", "weight"),
}

PRESET_ROWS = {"des_y3": "/index/select"}  # where a survey lists the rows of its sample, counted from 0
