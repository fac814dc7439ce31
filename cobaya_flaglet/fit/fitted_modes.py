"""What a fit compares: the EE vector, and BB after it on request."""

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.fit.cuts import projection
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Mask, Real
from cobaya_flaglet.support.settings import Section


def fitted_modes(options: Section, data: DataVector) -> tuple[str, ...]:
    """Return ("EE",), or ("EE", "BB") if the likelihood's option `b_modes` is true."""
    if not options.flag("b_modes"):
        return ("EE",)
    if "BB" not in data.measurements:
        remedy = "Measure it from shapes with noise"
        if data.record["origin"] == "forecast":
            remedy = "Forecast it with A2_IA or b_TA in the survey file's fiducial, where 0 will do"
        raise options.error(
            "b_modes", f"is true, but {options.get('data_file')} holds no BB. {remedy}; or remove b_modes."
        )
    return "EE", "BB"


def cut_matrix(statistic: Statistic, kept: list[Real], modes: tuple[str, ...]) -> sparse.csr_array:
    """Return the matrix that applies the cuts to the values of the `modes`, laid end to end.

    `kept` holds, for each window, the combinations of features that the cuts keep, as columns.
    """
    cuts = [mode_projection(statistic, combinations_of(statistic, kept, mode), mode) for mode in modes]
    return sparse.csr_array(sparse.block_diag(cuts))


def mode_projection(statistic: Statistic, spans: list[Real], mode: str) -> sparse.csr_array:
    """Return the matrix that applies the cuts to the values of EE or of BB.

    In each window the values form a matrix B, and the columns of V in `spans` are the combinations of
    features that are kept. The result of the cut is the upper triangle of V^T B V.
    """
    has_b, (left, right) = _has_b_modes(statistic), statistic.pairs()
    cut = projection(statistic, spans)
    return cut if mode == "EE" else cut[:, np.tile(has_b[left] & has_b[right], len(spans))]


def combinations_of(statistic: Statistic, kept: list[Real], mode: str) -> list[Real]:
    """The `kept` combinations for EE or BB. The convergence has no B mode, so for BB fewer may remain."""
    has_b = _has_b_modes(statistic)
    if mode == "EE" or has_b.all():
        return kept
    spans = []
    for vectors in kept:
        part = vectors * has_b[:, None]
        part = part[:, part.any(axis=0)]
        # Observables differ by powers of ell, so the rank is judged with every feature at one size.
        size = np.linalg.norm(part, axis=1, keepdims=True).clip(1e-300)
        spans.append(size * orth(part / size, rcond=1e-6) if part.size else part)
    return spans


def _has_b_modes(statistic: Statistic) -> Mask:
    return np.array(statistic.spins)[statistic.observable_of] > 0
