"""The `flaglets` section of a survey file."""

import math
from dataclasses import dataclass

from cobaya_flaglet.support.settings import Section

MAX_ELL = 10_000
MAX_P = 64
MAX_SCALES = 300
MAX_PLACINGS = 1024  # of two flaglets: separations times pairs of orientations
MAX_ELEMENTS = 20_000


@dataclass(frozen=True)
class FlagletOptions:
    """Which flaglet covariances to measure. Angles are in degrees, and tau is in Mpc.

    `bins` replaces the Laguerre basis by top-hats in observed redshift: their edges, or how many there are.
    """

    ell_min: int
    ell_max: int
    P: int = 12
    lam: float = 2**0.5
    nu: float = 2.0
    J0: int = 1
    tau: float | None = None
    N: int = 1
    dtheta: tuple[float, ...] = (0.0,)
    orientations: tuple[float, ...] = (0.0,)
    cross_scales: bool = False
    bins: int | tuple[float, ...] | None = None
    mask_ell_max: int | None = None

    @classmethod
    def read(cls, section: Section) -> "FlagletOptions":
        section.allow(*cls.__dataclass_fields__)
        ell_min = section.integer("ell_min", 10, at_least=2)
        ell_max = section.integer("ell_max", above=ell_min)
        P = section.integer("P", cls.P, at_least=1)
        bins = _read_bins(section)
        radial_modes = P if bins is None else bins if isinstance(bins, int) else len(bins) - 1
        if ell_max > MAX_ELL or radial_modes > MAX_P:
            key = "ell_max" if ell_max > MAX_ELL else "P" if bins is None else "bins"
            raise section.error(
                key,
                f"is beyond the limits, ell_max = {MAX_ELL} and {MAX_P} radial modes: the coefficients alone "
                f"would need {16 * radial_modes * ell_max**2 / 1e9:.3g} GB, and each scale's covariance "
                f"{8 * radial_modes**4 / 1e9:.3g} GB. Lower it.",
            )
        lam, nu = section.number("lam", cls.lam, above=1), section.number("nu", cls.nu, above=1)
        for key, scales in (("lam", math.log(ell_max / ell_min, lam)), ("nu", math.log(P, nu))):
            if scales > MAX_SCALES:
                raise section.error(
                    key, f"makes {scales:.0f} scales, beyond the limit of {MAX_SCALES}. Raise it."
                )
        N = section.integer("N", 1, at_least=1, at_most=16)
        if N == 1 and "orientations" in section:
            raise section.error("orientations", "needs directional flaglets. Set N above 1, or remove it.")
        dtheta = tuple(section.numbers("dtheta", [0.0], at_least=0, at_most=180))
        orientations = tuple(section.numbers("orientations", [180 * n / N for n in range(N)]))
        if len(dtheta) * len(orientations) ** 2 > MAX_PLACINGS:
            raise section.error(
                "dtheta" if len(dtheta) > len(orientations) ** 2 else "orientations",
                f"asks for {len(dtheta)} separations at {len(orientations) ** 2} pairs of orientations, "
                f"beyond the limit of {MAX_PLACINGS} in all. Few separations are independent within one "
                "scale, so list fewer.",
            )
        return cls(
            ell_min,
            ell_max,
            P,
            lam,
            nu,
            section.integer("J0", cls.J0, at_least=0, at_most=100),
            section.number("tau", None, above=0),
            N,
            dtheta,
            orientations,
            section.flag("cross_scales"),
            bins,
            section.integer("mask_ell_max", None, at_least=ell_max, at_most=4 * MAX_ELL),
        )

    @property
    def mask_limit(self) -> int:
        """The last multipole of the mask. True multipoles up to ell_max plus this reach the data."""
        return self.mask_ell_max or max(2 * self.ell_max, 1024)


def _read_bins(section: Section) -> int | tuple[float, ...] | None:
    if "bins" not in section:
        return None
    for key in ("P", "nu", "J0", "tau"):
        if key in section:
            raise section.error(key, "belongs to the Laguerre basis, which `bins` replaces. Remove one.")
    if isinstance(section.get("bins"), list):
        return tuple(section.edges("bins"))
    return section.integer("bins", at_least=1)
