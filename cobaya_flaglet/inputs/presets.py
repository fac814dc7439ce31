"""Column names and signs of public shear catalogues, as fragments of the `catalogue` section."""

from typing import Any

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
        "columns": {"ra": "ra", "dec": "dec", "e1": "-e_1", "e2": "e_2", "weight": "weight"},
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
}
