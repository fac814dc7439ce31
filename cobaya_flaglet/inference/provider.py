"""The cosmology of the current step, from whichever Cobaya theory supplies it."""

from functools import partial
from typing import Any

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.table_request import K_MAX, TableRequest, curvature_from_distances
from cobaya_flaglet.support.arrays import Real

_DENSITIES = ("Omega_b", "Omega_cdm", "Omega_nu_massive")
_REMEMBERED = 4  # Cobaya keeps three states of a theory, and dragging alternates between two


def _power_grid(provider: Any, name: str, nonlinear: bool) -> tuple[Real, Real, Real]:
    """k, z and P[z, k], with z rising. It falls in classy's answer."""
    k, z, pk = provider.get_Pk_grid((name, name), nonlinear)
    return (k, z[::-1], pk[::-1]) if z[0] > z[-1] else (k, z, pk)


class CosmologySource:
    """Asks for Cobaya's standard Boltzmann quantities, and turns the answers into a TabulatedCosmology.

    H0, Omega_m and Omega_k come from the Hubble rate, the densities and the two distances, so it does not
    matter which parameters are sampled. The arguments are those of `lensing.camb_cosmology`.
    """

    def __init__(
        self, z_max: float, *, weyl: bool = False, k_max: float = K_MAX, accuracy: float = 1.0
    ) -> None:
        self._request = TableRequest(z_max, weyl, k_max, accuracy)
        self._recent: list[tuple[bytes, TabulatedCosmology]] = []

    def requirements(self) -> dict[str, Any]:
        """What a component must require of the theory. It is built anew each time, since Cobaya alters it."""
        request = self._request
        names = ["delta_tot", "Weyl"] if request.weyl else ["delta_tot"]
        return {
            "Pk_grid": {
                "z": request.z_pk.copy(),
                "k_max": request.k_max,
                "nonlinear": (False, True),
                "vars_pairs": [[name, name] for name in names],
            },
            "comoving_radial_distance": {"z": request.z.copy()},
            "angular_diameter_distance": {"z": request.z.copy()},
            **{name: {"z": [0.0]} for name in ("Hubble", *_DENSITIES)},
        }

    def cosmology(self, provider: Any) -> TabulatedCosmology:
        """The cosmology of the current step.

        If the spectra and distances equal those of a recent step, the very same object is returned, so that
        the work that was cached for it is reused.
        """
        request = self._request
        k, spectra = request.spectra(partial(_power_grid, provider))
        chi = provider.get_comoving_radial_distance(request.z)
        key = chi.tobytes() + k.tobytes() + spectra.tobytes()
        cosmo = next((cosmo for known, cosmo in self._recent if known == key), None)
        if cosmo is None:
            H0 = provider.get_Hubble([0.0])[0]
            transverse = provider.get_angular_diameter_distance(request.z)[-1] * (1 + request.z[-1])
            Omega_m = sum(getattr(provider, f"get_{name}")([0.0])[0] for name in _DENSITIES)
            Omega_k = curvature_from_distances(float(chi[-1]), float(transverse), H0)
            cosmo = request.cosmology(k, spectra, chi, H0=H0, Omega_m=Omega_m, Omega_k=Omega_k)
        others = [entry for entry in self._recent if entry[1] is not cosmo]
        self._recent = [(key, cosmo), *others][:_REMEMBERED]
        return cosmo
