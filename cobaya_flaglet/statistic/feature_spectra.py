"""The angular spectra of the radial features, for a cosmology and nuisance parameters."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.fourier_bessel import bessel_weights
from cobaya_flaglet.lensing.nuisance import Nuisance, makes_b_modes
from cobaya_flaglet.lensing.sources import SourceDistributions, Sources
from cobaya_flaglet.lensing.spectra import ShearSpectra
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.multipoles import focused_nodes, interpolation_matrix
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.transform.kernels import j_kernel

ROUTES = ("contracted", "explicit")


class _ExplicitRoute:
    """Builds C_l(k, k') from the spectra of thin shells, and integrates it against the flaglet kernel H.

    H is stored without its angular factor, which the windows hold. Both H and j_l are band-limited in ln k,
    so the trapezoid rule converges exponentially. The overlap J of the Bessel and Laguerre functions is exact
    even under Limber's approximation, because it is integrated against an exact j_l(kr).
    """

    def __init__(self, statistic: Statistic, radii: Real, ells: Index, accuracy: float) -> None:
        basis, self._count = statistic.basis, len(statistic.observables)
        resolution = accuracy * (basis.P + 6 * basis.P ** (1 / 3) + 10)
        step = 2 * np.pi / (3 * resolution)
        low, high = np.log([0.01 / radii.max(), 8 * (ells[-1] + 2 * resolution) / max(radii.min(), 1.0)])
        k = np.exp(np.arange(low, high, step))
        self._bessel = bessel_weights(ells, k, radii, resolution)
        J = np.array([j_kernel(ell, k, basis.P, basis.tau) for ell in ells])
        self._h = statistic.features.matrix @ J * np.sqrt(2 / np.pi) * k**3 * step

    def __call__(self, shells: Real) -> Real:
        bessel, h = self._bessel, self._h
        blocks = [np.split(row, self._count, axis=2) for row in np.split(shells, self._count, axis=1)]
        return np.block([[h @ (bessel @ block @ bessel.mT) @ h.mT for block in row] for row in blocks])


class FeatureSpectra:
    """Computes the spectra of all pairs of radial features, and sums them over the angular windows.

    The spectra are evaluated only at a few multipoles, the *nodes* `ells`, and are interpolated between them.

    Parameters
    ----------
    statistic, sources
        The windows and radial features, and the galaxies that they weight.
    last_ell
        The highest multipole that the mask mixes into a window.
    method, route, accuracy
        The likelihood's options of those names.
    extra
        Further radial weights, as [row, cell], whose spectra `all_spectra` gives too.
    """

    def __init__(
        self,
        statistic: Statistic,
        sources: Sources,
        last_ell: int,
        method: str = "exact",
        route: str = "contracted",
        accuracy: float = 1.0,
        extra: Real | None = None,
    ) -> None:
        self.statistic, self._slices = statistic, sources.slices
        self.ells = focused_nodes(
            int(statistic.windows.support[0].min()), statistic.ell_max, last_ell, accuracy
        )
        self._explicit = None
        radial = statistic.features.matrix @ statistic.basis(sources.z_obs)
        size, count = len(radial), len(statistic.spins)
        radial = radial if extra is None else np.concatenate([radial, extra])
        self._features = (np.arange(count)[:, None] * len(radial) + np.arange(size)).ravel()
        if route == "explicit":
            if statistic.basis.tomographic:
                raise InputError("Tomographic bins have no J and H kernels. Use route: contracted.")
            self._of_shells = np.kron(np.eye(count), radial)
            radial = np.eye(sources.z_obs.size)
            self._explicit = _ExplicitRoute(
                statistic, statistic.basis.radius(sources.z_obs), self.ells, accuracy
            )
        self.distributions = SourceDistributions(
            sources, radial, [spin == 2 for spin in statistic.spins], accuracy
        )
        self._spectra = ShearSpectra(
            self.ells,
            self.distributions.z,
            self.distributions(Nuisance.pick({}, sources.slices)),
            method,
            spins=np.repeat(statistic.spins, len(radial)),
            accuracy=accuracy / 2 if sources.smooth else accuracy,
        )
        self._rows: tuple[tuple[float, ...], Real] | None = None

    def has_b_modes(self, params: Mapping[str, float]) -> bool:
        """Whether the sky itself has B modes, before any mask."""
        return 2 in self.statistic.spins and makes_b_modes(params)

    def spectra(
        self,
        cosmo: TabulatedCosmology,
        params: Mapping[str, float],
        k_max: float | None = None,
        mode: str = "EE",
    ) -> Real:
        """The sky's EE or BB spectra before any mask, as [node, feature, feature].

        With `k_max`, they hold only the part from matter power below that wavenumber, in 1/Mpc.
        """
        return self.of_features(self.all_spectra(cosmo, params, k_max, mode))

    def of_features(self, spectra: Real) -> Real:
        """The features' part of `all_spectra`."""
        return (
            spectra
            if len(spectra[0]) == self._features.size
            else spectra[:, self._features[:, None], self._features]
        )

    def all_spectra(
        self,
        cosmo: TabulatedCosmology,
        params: Mapping[str, float],
        k_max: float | None = None,
        mode: str | tuple[str, ...] = "EE",
        nz: Real | None = None,
    ) -> Real:
        """As `spectra`, but each observable's features are followed by its `extra` rows.

        The `mode` ("EE", "BB") gives both, along a first axis, in less time than two calls.
        `nz[row, z]` stands in for the stack of rows that `distributions` gives for these parameters.
        """
        nuisance = Nuisance.pick(params, self._slices)
        if nz is None:
            key = (nuisance.photoz_scale, *nuisance.m, *nuisance.dz, *nuisance.A_IA_n, *nuisance.mag)
            if self._rows is None or self._rows[0] != key:
                self._rows = key, self.distributions(nuisance)
            nz = self._rows[1]
        spectra = self._spectra(cosmo, **self.distributions.keywords(nuisance, nz), k_max=k_max, mode=mode)
        if not self._explicit:
            return spectra
        combined = self._of_shells @ spectra @ self._of_shells.T
        for target, shells in (
            [(combined, spectra)] if isinstance(mode, str) else zip(combined, spectra, strict=True)
        ):
            target[:, self._features[:, None], self._features] = self._explicit(shells)
        return combined

    def on_nodes(self, response: Real, ells: Index | slice = slice(None)) -> Real:
        """Turn weights on multipoles into weights on the nodes, by including the interpolation in them.

        `response` is [observable, observable, ..., l], for the multipoles `ells` or by default for every l.
        """
        pairs = product(enumerate(self.statistic.spins), repeat=2)
        folded = [
            response[a, b] @ interpolation_matrix(self.ells, sa, sb)[ells] for (a, sa), (b, sb) in pairs
        ]
        return np.reshape(folded, (*response.shape[:-1], -1))

    @staticmethod
    def bands(weights: Real, spectra: Real) -> Real:
        """Sum spectra[node, feature, feature] over each window, with the `weights` that `on_nodes` gives.

        The result is [window, feature, feature].
        """
        count, _, windows, nodes = weights.shape
        size = spectra.shape[1] // count
        blocks = spectra.reshape(nodes, count, size, count, size).transpose(1, 3, 0, 2, 4)
        summed = (weights @ blocks.reshape(count, count, nodes, -1)).reshape(
            count, count, windows, size, size
        )
        return summed.transpose(2, 0, 3, 1, 4).reshape(windows, count * size, count * size)
