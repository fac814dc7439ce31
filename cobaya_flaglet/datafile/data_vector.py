"""Measured or forecast flaglet covariances, with all that it takes to predict them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cobaya_flaglet.conventions.covariance_names import GAUSSIAN
from cobaya_flaglet.datafile.contents import Measurement, SurveyModel
from cobaya_flaglet.datafile.packed_covariance import sum_of_terms
from cobaya_flaglet.datafile.storage import read_data, write_data
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.nuisance import Nuisance, neutral_values
from cobaya_flaglet.statistic.all_features import AllFeatures
from cobaya_flaglet.statistic.sample_spectra import SampleSpectra
from cobaya_flaglet.statistic.theory_vector import TheoryVector
from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.files import PathLike

BLINDING = "blinding"  # the record's entry


@dataclass(frozen=True, eq=False)
class DataVector:
    """Measured or forecast flaglet covariances, with all that is needed to predict them.

    This is the content of a data file. Get one from `measure`, `forecast` or `DataVector.load`. The
    attributes `values`, `covariance` and `elements` describe the EE part, which the likelihood fits.

    Attributes
    ----------
    measurements : dict
        The parts of the data, under the keys "EE", and "BB" and "EB" if they exist. Each has the attributes
        `values`, `covariance` and `elements`, and `expected` for its prediction in the fiducial model.
    record : dict
        How the data were made: their `origin`, the survey's `settings`, the `fiducial` parameters, any
        `warnings`, and for a catalogue the `counts` of its rows.
    model : SurveyModel
        The windows, radial features and redshift distributions, for this package's own use.

    Examples
    --------
    >>> from cobaya_flaglet import DataVector
    >>> data = DataVector.load("data/example.h5")
    >>> data.values.shape, data.covariance.shape
    ((210,), (210, 210))
    >>> noise_free = data.with_values(data.predict(A_IA=1.0))
    >>> noise_free.save("noise_free.h5")
    """

    measurements: dict[str, Measurement]
    record: dict[str, Any]
    model: SurveyModel

    @property
    def values(self) -> Real:
        """The EE data vector, with one value for each of the `elements`.

        The values are in Mpc^-4 for flaglets, and are pure numbers for tomographic bins. Each flexion in an
        element adds a factor of 1/radian.
        """
        return self.measurements["EE"].values

    @property
    def covariance(self) -> Real:
        """The covariance of the `values`, as [element, element]."""
        return self.measurements["EE"].covariance

    @property
    def blinded(self) -> bool:
        """Whether the values are shifted by a hidden cosmology, until `unblind` restores them."""
        return BLINDING in self.record

    @property
    def covariance_terms(self) -> tuple[str, ...]:
        """The names of the terms whose sum is `covariance`.

        They are "gaussian", with any of "super_sample" and "connected". A covariance that was given to
        `with_values` has no terms.
        """
        return tuple(self.record.get("covariance_terms", [GAUSSIAN]))

    def covariance_of(self, *terms: str) -> Real:
        """Sum some of the terms of the covariance.

        Parameters
        ----------
        *terms : str
            One or more of the names in `covariance_terms`.

        Returns
        -------
        ndarray
            Their sum, as [element, element].
        """
        if not terms or any(name not in self.covariance_terms for name in terms):
            raise InputError(
                f"Cannot sum the terms {list(terms)}. Choose from this data's: {list(self.covariance_terms)}."
            )
        return sum_of_terms(self.measurements["EE"], terms)

    @property
    def elements(self) -> np.ndarray:
        """The labels of the `values`, as a structured array with one record for each.

        An element is the covariance of two flaglets. The first has the fields `spin`, `i` (angular scale),
        `j` (radial scale), `r` (radius, in Mpc) and `orientation` (in degrees). The second has the same names
        followed by 2. `dtheta` is the angle between them in degrees, and `ell` is their mean multipole.
        """
        return self.measurements["EE"].elements

    def measurement(self, mode: str) -> Measurement:
        """Return the EE, BB or EB part, or raise an InputError if the data lack it."""
        if mode not in self.measurements:
            raise InputError(
                f"This data has no {mode}, only {', '.join(self.measurements)}. "
                "BB and EB come from `measure`, on shapes with noise."
            )
        return self.measurements[mode]

    @classmethod
    def load(cls, path: PathLike) -> "DataVector":
        """Read a data file of any version.

        Parameters
        ----------
        path : str or path
            The HDF5 file that `save`, or the command `measure` or `forecast`, wrote.

        Returns
        -------
        DataVector
            Its content.

        Raises
        ------
        InputError
            If the file is missing or damaged, or is not a data file.
        """
        return cls(*read_data(path))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write a data file, which appears only once it is complete.

        Parameters
        ----------
        path : str or path
            The name of the HDF5 file.
        overwrite : bool
            Whether to replace a file that already exists.
        """
        write_data(self.measurements, self.record, self.model, path, overwrite)

    def with_values(self, values: ArrayLike, covariance: ArrayLike | None = None) -> "DataVector":
        """Make a copy with other EE values, and optionally with another covariance.

        Parameters
        ----------
        values : array_like
            The new values, one for each of the `elements`.
        covariance : array_like, optional
            Their covariance, as [element, element]. By default the present one is kept.

        Returns
        -------
        DataVector
            The copy. It has no BB or EB.
        """
        size, old = self.values.size, self.measurements["EE"]
        new = replace(old, values=checks.real("values", values, (size,), "[element]"))
        record = {**self.record, "origin": "edited"}
        if covariance is not None:
            covariance = checks.real("covariance", covariance, (size, size), "[element, element]")
            new, record["covariance_terms"] = replace(new, covariance=covariance, terms={}), []
        return replace(self, measurements={"EE": new}, record=record)

    def predict(
        self, cosmo: TabulatedCosmology | None = None, *, mode: str = "EE", **nuisance: float
    ) -> Real:
        """Predict the data vector for a cosmology and nuisance parameters.

        The prediction includes the effect of the mask, and does not use Limber's approximation.

        Parameters
        ----------
        cosmo : TabulatedCosmology, optional
            The cosmology, as from `lensing.camb_cosmology`. By default it is the file's fiducial one.
        mode : str
            The part to predict: "EE", "BB" or "EB".
        **nuisance : float
            Nuisance parameters, such as `A_IA`, `A_IA_1`, `reduced_shear`, `mag_1`, `m_1` and `dz_1`. Those
            that are not given are neutral, whatever their fiducial values.

        Returns
        -------
        ndarray
            The expected value of each element of that part, in the units of `values`.

        Examples
        --------
        A shear bias of 1% in every slice raises the signal by 2%.

        >>> import numpy as np
        >>> from cobaya_flaglet import DataVector
        >>> data = DataVector.load("data/example.h5")
        >>> biased = data.predict(m_1=0.01, m_2=0.01, m_3=0.01)
        >>> print(f"{np.median(biased / data.predict()):.2f}")
        1.02
        """
        model = self.model
        self._check_nuisance(nuisance)
        if mode not in model.statistic.modes:
            raise InputError(f"mode cannot be {mode!r}. {suggestion(mode, model.statistic.modes)}")
        return self.theory_vector(cosmo or model.cosmology, nuisance, mode)

    def cl_kk(
        self, ells: ArrayLike, k: ArrayLike, cosmo: TabulatedCosmology | None = None, **nuisance: float
    ) -> Real:
        """Predict the Fourier-Bessel spectrum C_ell(k, k') of these galaxies.

        It is the spectrum of the first observable, with the redshift errors but with no mask or shape noise.

        Parameters
        ----------
        ells : array_like
            The multipoles, which must be whole numbers.
        k : array_like
            The radial wavenumbers, in 1/Mpc.
        cosmo : TabulatedCosmology, optional
            The cosmology. By default it is the file's fiducial one.
        **nuisance : float
            Nuisance parameters, as for `predict`.

        Returns
        -------
        ndarray
            The spectrum in Mpc^2, as [ell, k, k'].
        """
        model = self.model
        self._check_nuisance(nuisance)
        return SampleSpectra(model.statistic, model.sources, ells, k)(cosmo or model.cosmology, nuisance)

    def k_response(self, k: ArrayLike) -> Real:
        """Find how much of each EE value comes from matter power below given wavenumbers.

        This uses the fiducial model and Limber's approximation.

        Parameters
        ----------
        k : array_like
            The upper limits of the matter's wavenumber, in 1/Mpc.

        Returns
        -------
        ndarray
            The part of the prediction from below each limit, as [k, element], in the units of `values`.
        """
        cosmo, fiducial = self.model.cosmology, self.record["fiducial"]
        return np.array([self.theory_vector(cosmo, fiducial, "EE", limit) for limit in np.atleast_1d(k)])

    def _check_nuisance(self, nuisance: dict[str, float]) -> None:
        known = neutral_values(self.model.sources.slices)
        for name in nuisance.keys() - known.keys():
            raise InputError(f"{name} is not a nuisance parameter of this data. {suggestion(name, known)}")
        try:
            Nuisance.pick(nuisance, self.model.sources.slices)
        except ValueError as error:
            raise InputError(f"Cannot predict at {nuisance}: {error}") from error

    @cached_property
    def all_features(self) -> AllFeatures:
        """Every radial feature, as a combination of the independent ones that the file stores."""
        return AllFeatures(self.model.statistic, self.model.sources, self.record["settings"])

    @cached_property
    def theory_vector(self) -> TheoryVector:
        """The function behind `predict`, whose tables are built when it is first needed."""
        return self.model.theory_vector()
