"""Planned and completed surveys in round numbers, as fragments of a survey file."""

from typing import Any


def _survey(
    area: float, density: float, sigma_e: float, z0: float, alpha: float, z_max: float, photoz_sigma: float
) -> dict[str, Any]:
    """Square degrees, galaxies per square arcminute, and n(z) proportional to z^2 exp[-(z/z0)^alpha]."""
    nz = {"z0": z0, "alpha": alpha, "beta": 2, "z_max": z_max}
    return {
        "footprint": {"area": area},
        "galaxies": {"density": density, "sigma_e": sigma_e, "nz": nz},
        "redshifts": {"photoz_sigma": photoz_sigma},
    }


SURVEY_PRESETS: dict[str, dict[str, Any]] = {
    "lsst_y1": _survey(12300, 10, 0.26, 0.13, 0.78, 3.5, 0.05),
    "lsst_y10": _survey(14300, 27, 0.26, 0.11, 0.68, 3.5, 0.05),
    "euclid": _survey(15000, 30, 0.212, 0.636, 1.5, 2.5, 0.05),
}
