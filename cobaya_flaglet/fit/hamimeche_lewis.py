"""The transform of Hamimeche & Lewis (2008, PRD 77, 103013). docs/small-fields.md has the equations."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from cobaya_flaglet.conventions.covariance_names import GAUSSIAN
from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.fit.band_matrices import noise_bands
from cobaya_flaglet.fit.covariance_choice import NON_GAUSSIAN_SLOPE
from cobaya_flaglet.fit.fitted_modes import combinations_of, mode_projection
from cobaya_flaglet.statistic.whitening import bounded_below, is_definite, whitener
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.settings import Section

HAMIMECHE_LEWIS = "hamimeche_lewis"

_ROUNDS = 4  # of the fit of the amplitude, whose weights depend on its result


def gaussianised(ratio: Real) -> Real:
    """g(x) = sign(x - 1) sqrt(2 (x - ln x - 1)), of the ratio x of measured to predicted power."""
    excess = ratio - 1
    return np.sign(excess) * np.sqrt(2 * (excess - np.log(ratio)).clip(0))


class _Triangles:
    """Symmetric matrices of these `sizes`, whose upper triangles lie end to end in one vector.

    They are padded to one size, so that numpy can take them all at once. `padding` has ones on the part of
    each diagonal that was added.
    """

    def __init__(self, sizes: list[int]) -> None:
        entries = [(n, a, b) for n, size in enumerate(sizes) for a in range(size) for b in range(a, size)]
        self._block, self._row, self._column = np.transpose(entries)
        self.padding = np.eye(max(sizes)) * (np.arange(max(sizes)) >= np.c_[sizes])[:, None]

    def matrices(self, vector: Real) -> Real:
        matrices = np.zeros_like(self.padding)
        matrices[self._block, self._row, self._column] = vector
        matrices[self._block, self._column, self._row] = vector
        return matrices

    def vector(self, matrices: Real) -> Real:
        return matrices[self._block, self._row, self._column]


class HamimecheLewis:
    """Whitened residuals, with a scatter that follows the predicted power and not the fiducial one.

    Parameters
    ----------
    options
        The likelihood's options.
    data, modes
        The data vector, and which of its modes are fitted.
    kept
        For each window, the combinations V[feature, combination] that the cuts keep.
    covariance
        The covariance of the modes' values, end to end, in the fiducial model.
    errors
        [error, element]: what each independent error of the calibration adds to those values.
    """

    def __init__(
        self,
        options: Section,
        data: DataVector,
        modes: tuple[str, ...],
        kept: list[Real],
        covariance: Real,
        errors: Real,
    ) -> None:
        _refuse_unsuitable(options, data, kept)
        self._statistic = statistic = data.model.statistic
        self._spans = {mode: list(combinations_of(statistic, kept, mode)) for mode in modes}
        self._triangles = _Triangles([span.shape[1] for spans in self._spans.values() for span in spans])
        self._noise = np.concatenate([statistic.flatten(noise_bands(data), mode) for mode in modes])
        parts = [data.measurements[mode] for mode in modes]
        values, expected = np.hstack([(part.values, part.expected) for part in parts])
        self._cut = self._projection()
        if not all(map(is_definite, [*self._power(values), *self._power(expected)])):
            raise _refusal(options, _not_positive(data))

        # Each window is taken in the combinations of features whose power is the unit matrix. There the
        # Gaussian term is the same for any signal, and no result depends on which features the file stores.
        gaussian = block_diag(data.covariance_of(GAUSSIAN), *(part.covariance for part in parts[1:]))
        non_gaussian = covariance - gaussian
        self._recombine(np.linalg.inv(np.linalg.cholesky(self._power(expected))).mT)
        gaussian = _projected(self._cut, gaussian)

        # That is not so for the other terms, which grow faster than the power. They are scaled from the
        # fiducial amplitude to the measured one.
        amplitude = self._measured_amplitude(values, expected, whitener(gaussian))
        further = amplitude**NON_GAUSSIAN_SLOPE * non_gaussian + amplitude**2 * errors.T @ errors
        further = bounded_below(_projected(self._cut, further), gaussian)
        self._measured = self._power(values)
        self._whiten = whitener(gaussian + further)
        self._further_share = further @ self._whiten.T @ self._whiten

    def _projection(self) -> sparse.csr_array:
        cuts = [mode_projection(self._statistic, spans, mode) for mode, spans in self._spans.items()]
        return sparse.csr_array(sparse.block_diag(cuts))

    def _power(self, values: Real) -> Real:
        """The matrices of signal plus noise, for each window of each mode."""
        return self._triangles.matrices(self._cut @ (values + self._noise)) + self._triangles.padding

    def _recombine(self, matrices: Real) -> None:
        """Replace each window's combinations of features V by V times its one of these matrices."""
        factors = iter(matrices)
        for spans in self._spans.values():
            spans[:] = [span @ next(factors)[: span.shape[1], : span.shape[1]] for span in spans]
        self._cut = self._projection()

    def _measured_amplitude(self, values: Real, expected: Real, whiten: Real) -> float:
        """The factor on the `expected` signal that fits best. It leaves the features with unit power there.

        A signal that is not detected counts as being of the size of its error.
        """
        for _ in range(_ROUNDS):
            signal, measured = whiten @ (self._cut @ expected), whiten @ (self._cut @ values)
            precision = max(float(signal @ signal), 1e-300)
            amplitude = max(float(signal @ measured) / precision, min(precision**-0.5, 1.0))
            self._recombine(_matrix_function(lambda x: x**-0.5, self._power(amplitude * expected)))
        return amplitude

    def _transformed(self, prediction: Real) -> Real:
        """X = g(C^-1/2 C_measured C^-1/2), as a vector."""
        triangles = self._triangles
        ratio = _divided(self._measured, self._power(prediction), lambda x: x**-0.5)
        # The non-Gaussian terms and the errors of calibration move the power that the field really holds, and
        # the modes scatter about that power. So their likeliest part of the residual is taken out before the
        # transform, and put back after it. Otherwise a fit could shrink all the scatter by raising the power
        # in the directions that those terms leave free, and S8 would come out high.
        offset = self._further_share @ triangles.vector(_matrix_function(np.log, ratio))
        ratio = _divided(ratio, triangles.matrices(offset), lambda x: np.exp(-x / 2))
        return triangles.vector(_matrix_function(gaussianised, ratio)) + offset

    def residuals(self, prediction: Real) -> Real:
        """Their sum of squares is chi-squared. It is infinite if the predicted power is not positive."""
        try:
            with np.errstate(invalid="raise", divide="raise", over="raise"):
                return self._whiten @ self._transformed(prediction)
        except (FloatingPointError, np.linalg.LinAlgError):
            return np.full(len(self._whiten), np.inf)


def _matrix_function(function: Callable[[Real], Real], matrices: Real) -> Real:
    """Apply a function to the eigenvalues of each symmetric matrix in matrices[..., :, :]."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.mT


def _divided(matrices: Real, by: Real, inverse_root: Callable[[Real], Real]) -> Real:
    factor = _matrix_function(inverse_root, by)
    return factor @ matrices @ factor


def _projected(cut: sparse.csr_array, covariance: Real) -> Real:
    return cut @ (cut @ covariance).T


def _refusal(options: Section, reason: str) -> InputError:
    return options.error(
        "distribution", f"cannot be {HAMIMECHE_LEWIS} for {options.get('data_file')}: {reason}"
    )


def _not_positive(data: DataVector) -> str:
    remedy = "Keep fewer radial_modes, or raise ell_min"
    if data.blinded:
        remedy = "The blinding's shift can cause that. Use distribution: gaussian until you unblind"
    return f"at one angular scale, signal plus noise is not a positive matrix, so has no logarithm. {remedy}."


def _refuse_unsuitable(options: Section, data: DataVector, kept: list[Real]) -> None:
    windows, counts = data.model.statistic.windows, data.model.mode_counts
    sizes = np.array([vectors.shape[1] for vectors in kept])
    if "moped" in options:
        raise _refusal(
            options,
            "the transform needs each scale's whole matrix, and moped keeps only a few sums of its elements. "
            "Compress with radial_modes instead.",
        )
    if "mocks" in options or GAUSSIAN not in data.covariance_terms:
        raise _refusal(
            options,
            "the transform needs the Gaussian term of the covariance apart from the rest, which a covariance "
            "from mocks or from with_values does not give. Use the covariance that measure or forecast "
            "computed, or distribution: gaussian.",
        )
    plain = (windows.dtheta == 0) & (windows.i == windows.i2) & (windows.orientation == windows.orientation2)
    if not plain[sizes > 0].all():
        raise _refusal(
            options,
            "the file has covariances between different places, scales or orientations, and the transform "
            "holds only for the power of one flaglet scale. Make the file again without flaglets.dtheta, "
            "cross_scales and orientations, or use distribution: gaussian.",
        )
    if (short := (sizes > 0) & (counts < sizes)).any():
        last, fewest = np.flatnonzero(short)[-1], int(counts[short].min())
        raise _refusal(
            options,
            f"the angular scale i = {windows.i[last]} has {counts[last]:.1f} modes on this footprint, too "
            f"few to measure a matrix of {sizes[last]} radial features. Set ell_min to "
            f"{windows.support[0][last] + 1}" + f", or radial_modes to {fewest}" * (fewest > 0) + ".",
        )
