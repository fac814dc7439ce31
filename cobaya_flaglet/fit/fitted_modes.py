"""What a fit compares: the EE vector, and BB after it on request."""

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.fit.cuts import projection
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section


def fitted_modes(options: Section, data: DataVector) -> tuple[str, ...]:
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
    """From the modes' vectors, end to end, to those of the `kept` combinations of features in each window."""
    cuts = [projection(statistic, kept) if mode == "EE" else _b_mode_cut(statistic, kept) for mode in modes]
    return sparse.csr_array(sparse.block_diag(cuts))


def _b_mode_cut(statistic: Statistic, kept: list[Real]) -> sparse.csr_array:
    """The convergence has no B mode, so it drops out of the combinations, and fewer may remain."""
    has_b = np.array(statistic.spins)[statistic.observable_of] > 0
    if has_b.all():
        return projection(statistic, kept)
    spans = []
    for vectors in kept:
        part = vectors * has_b[:, None]
        part = part[:, part.any(axis=0)]
        # Observables differ by powers of ell, so the rank is judged with every feature at one size.
        size = np.linalg.norm(part, axis=1, keepdims=True).clip(1e-300)
        spans.append(size * orth(part / size, rcond=1e-6) if part.size else part)
    left, right = statistic.pairs()
    return projection(statistic, spans)[:, np.tile(has_b[left] & has_b[right], len(kept))]
