"""What the likelihoods ask of a Boltzmann code, laid out as one vector of numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError

Key = str | tuple[Any, ...]  # Cobaya's: "Hubble", or ("Pk_grid", nonlinear, variable, variable)

DENSITIES = ("Omega_b", "Omega_cdm", "Omega_nu_massive")
_AGAINST_Z = (
    *DENSITIES,
    "Hubble",
    "angular_diameter_distance",
    "comoving_radial_distance",
    "fsigma8",
    "sigma8_z",
)


def wavenumbers(k_max: float) -> Real:
    """From 1e-4/Mpc to exactly `k_max`, in steps of 0.2 in ln k, and of 0.04 across the acoustic peaks."""
    ln_k = [np.log(k_max)]
    while ln_k[-1] > np.log(1e-4):
        ln_k.append(ln_k[-1] - (0.04 if np.log(0.015) < ln_k[-1] < np.log(0.5) else 0.2))
    return k_max * np.exp(np.array(ln_k[::-1]) - ln_k[0])


@dataclass(frozen=True)
class BoltzmannTable:
    """A derived parameter (no axis), a function of `z`, or a spectrum [z, k]. Hubble is in 1/Mpc."""

    key: Key
    z: tuple[float, ...] = ()
    k: tuple[float, ...] = ()

    @classmethod
    def requested(cls, key: Key, options: Mapping[str, Any] | None) -> "BoltzmannTable":
        """From an entry of `BoltzmannBase.requested()`."""
        if options is None and key != "CAMBdata":
            return cls(key)
        if options is None or not (key in _AGAINST_Z or key[0] == "Pk_grid"):
            raise InputError(
                f"A likelihood needs {key if isinstance(key, str) else key[0]}, which the emulator cannot "
                f"supply. It offers Pk_grid, Pk_interpolator, {', '.join(_AGAINST_Z)} and derived "
                "parameters. Run this one on the Boltzmann code itself."
            )
        k = wavenumbers(options["k_max"]).tolist() if "k_max" in options else ()
        return cls(key, tuple(map(float, options["z"])), tuple(k))

    @cached_property
    def axes(self) -> tuple[Real, Real]:
        return np.array(self.k), np.array(self.z)

    @property
    def size(self) -> int:
        return max(len(self.z), 1) * max(len(self.k), 1)

    def covers(self, other: "BoltzmannTable") -> bool:
        """Whether this has the other's redshifts, and the same reach in k."""
        has_z = all(np.isclose(z, self.z, rtol=0, atol=1e-9).any() for z in other.z)
        return has_z and self.k[-1:] == other.k[-1:]

    def read(self, code: Any) -> Real:
        """The flattened table, from the current state of a Boltzmann theory."""
        k, z = self.axes
        if not self.z:
            return np.array([code.get_param(self.key)], dtype=float)
        if not self.k:
            units = {"units": "1/Mpc"} if self.key == "Hubble" else {}
            return np.array(getattr(code, f"get_{self.key}")(z, **units), dtype=float)
        own_k, own_z, pk = code.get_Pk_grid(self.key[2:], self.key[1])
        log = _interpolate(np.log(own_k), np.log(np.abs(pk)).T, np.log(k)).T
        if len(own_z) != len(z) or not np.allclose(own_z, z, rtol=0, atol=1e-9):
            log = _interpolate(np.log1p(own_z), log, np.log1p(z))
        return np.sign(pk[0, -1]) * np.exp(log).ravel()


def _interpolate(x: Real, y: Real, wanted: Real) -> Real:
    """A cubic spline along the first axis, continued by straight lines."""
    spline, inside = CubicSpline(x, y), np.clip(wanted, x[0], x[-1])
    return spline(inside) + spline(inside, 1) * (wanted - inside)[:, None]


@dataclass(frozen=True)
class TableLayout:
    """Tables, end to end."""

    tables: tuple[BoltzmannTable, ...]

    @cached_property
    def places(self) -> dict[Key, tuple[BoltzmannTable, slice]]:
        ends = np.cumsum([table.size for table in self.tables]).tolist()
        return {
            table.key: (table, slice(end - table.size, end))
            for table, end in zip(self.tables, ends, strict=True)
        }

    @property
    def size(self) -> int:
        return sum(table.size for table in self.tables)

    @cached_property
    def derived(self) -> list[str]:
        """The parameters that `split` gives."""
        return list(dict.fromkeys(["omegam", "S8", *(str(t.key) for t in self.tables if not t.z)]))

    def read(self, code: Any) -> Real:
        return np.concatenate([table.read(code) for table in self.tables])

    def split(self, vector: Real) -> tuple[dict[Key, Any], dict[str, float]]:
        """The tables, as a Boltzmann theory keeps them in its state, and the derived parameters."""
        state: dict[Key, Any] = {}
        derived = {}
        for key, (table, place) in self.places.items():
            if table.k:
                state[key] = (*table.axes, vector[place].reshape(len(table.z), -1))
            elif table.z:
                state[key] = vector[place]
            else:
                derived[str(key)] = float(vector[place.start])
        omegam = derived.setdefault("omegam", float(sum(state[name][0] for name in DENSITIES)))
        derived["S8"] = derived["sigma8"] * float(np.sqrt(max(omegam, 0.0) / 0.3))
        return state, derived

    def probes(self) -> Real:
        """[number, probe]: the averages of the tables that lensing feels, by which to judge a fit.

        Projection smooths a spectrum in k, so the acoustic peaks hardly count, nor do the largest scales.
        """
        columns = []
        nonlinear = any(table.k and table.key[1] for table in self.tables)
        for table, place in self.places.values():
            k, z = table.axes
            if table.k and (table.key[1] or not nonlinear):
                windows = np.exp(-2 * np.log(k[:, None] / (k[-1] * np.geomspace(0.005, 0.5, 8))) ** 2)
                windows *= np.gradient(np.log(k))[:, None]
                block = np.kron(np.diag(1 / (1 + z**2)), windows / windows.sum(axis=0))
            elif table.key == "comoving_radial_distance":
                block = np.eye(table.size)[:, ::4]
            else:
                continue
            columns.append(np.zeros((self.size, block.shape[1])))
            columns[-1][place] = block
        return np.hstack(columns) if columns else np.eye(self.size)

    def signs(self, vectors: Real) -> Real:
        """For each number, its sign if its logarithm is the thing to fit, and otherwise 0.

        The neutrinos' density, and a derived parameter that varies much, may be near zero close by.
        """
        signs = np.sign(vectors[0]) * (vectors * np.sign(vectors[0]) > 0).all(axis=0)
        for key, (table, place) in self.places.items():
            size = np.abs(vectors[:, place])
            if key == "Omega_nu_massive" or (not table.z and size.max() > 100 * size.min()):
                signs[place] = 0
        return signs
