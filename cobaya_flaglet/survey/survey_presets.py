"""Planned and completed surveys in round numbers, as fragments of a survey file."""

from typing import Any


def _survey(
    area: float, density: float, sigma_e: float, z0: float, alpha: float, z_max: float, photoz_sigma: float
) -> dict[str, Any]:
    """Build a preset from its area in square degrees and its density in galaxies per square arcminute.

    The true n(z) is proportional to z^2 exp[-(z/z0)^alpha].
    """
    nz = {"z0": z0, "alpha": alpha, "beta": 2, "z_max": z_max}
    return {
        "footprint": {"area": area},
        "galaxies": {"density": density, "sigma_e": sigma_e, "nz": nz},
        "redshifts": {"photoz_sigma": photoz_sigma, "scatter": "about_true"},
    }


# docs/inputs.md says where each number was read, and which are our own choice.
SURVEY_PRESETS: dict[str, dict[str, Any]] = {
    # The DESC Science Requirements Document, arXiv:1809.01669, as given in LSSTDESC/forecasting.
    "lsst_y1": _survey(12300, 10, sigma_e=0.26, z0=0.13, alpha=0.78, z_max=3.5, photoz_sigma=0.05),
    "lsst_y10": _survey(14300, 27, sigma_e=0.26, z0=0.11, alpha=0.68, z_max=3.5, photoz_sigma=0.05),
    # The IST:F forecast, as given in cosmicfishpie: z0 = 0.9 / sqrt(2), and 0.3 over both components.
    "euclid": _survey(15000, 30, sigma_e=0.212, z0=0.636, alpha=1.5, z_max=2.5, photoz_sigma=0.05),
    # KiDS-1000, from KiDS-WL/Cat_to_Obs_K1000_P1; n(z) is our fit to the sum of its five bins.
    "kids": _survey(777.4, 6.2, sigma_e=0.265, z0=0.47, alpha=1.64, z_max=2.0, photoz_sigma=0.08),
    # DES Y3, arXiv:2105.13543 and 2011.03408; z0 gives the mean redshift of its four bins.
    "des": _survey(4143, 5.59, sigma_e=0.261, z0=0.42, alpha=1.5, z_max=2.0, photoz_sigma=0.1),
}
