"""What a cut in wavenumber saves, against a cut in multipole, when baryonic feedback is ignored.

    python -m benchmarks.baryons

The data are LSST Y10's with HMcode's feedback at log T_AGN = 7.8, and the model has none. Biases are the
linear ones of the Fisher matrix. "all" is the length, in sigma, of the bias of all parameters together, which
no single parameter's can exceed.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.fisher import LIKELIHOOD, RUN, SURVEY, print_cost
from cobaya_flaglet import forecast
from cobaya_flaglet.fisher.tomography import forecast_each
from cobaya_flaglet.inference.run_file import load_run
from cobaya_flaglet.support.settings import load_yaml

FEEDBACK = {"halofit_version": "mead2020_feedback", "HMCode_logT_AGN": 7.8}
CUTS = [
    {},
    *({"ell_max": ell} for ell in (512, 256, 181, 128)),
    *({"k_max": k, "k_max_fraction": share} for share in (0.02, 0.05, 0.1, 0.2) for k in (1.0, 0.5, 0.3)),
]


def cells(result):
    bias = np.array([result.bias[name] for name in result.names])
    error = result.errors["S8"]
    return f"{error:8.4f}{result.bias['S8'] / error:+12.2f}{np.sqrt(bias @ result.matrix @ bias):7.2f}"


def main():
    with TemporaryDirectory() as folder:
        path = Path(folder) / "feedback.h5"
        forecast({**load_yaml(SURVEY), "truth": FEEDBACK}).save(path)
        variants = {
            ", ".join(f"{key} {value:g}" for key, value in cut.items()) or "none": {"data_file": path, **cut}
            for cut in CUTS
        }
        results = forecast_each(load_run(RUN), str(RUN), LIKELIHOOD, variants, workers=None)
    heading = f"{'S8 error':>8}{'bias/error':>12}{'all':>7}"
    print(f"{'':42}{'w0 and wa free':>35}{'w0 and wa fixed':>29}")
    print(f"{'cut':34}{'chi2':>8}  {heading}{'merit':>7} {heading}")
    for label, result in results.items():
        fixed = result.fixing("w", "wa")
        print(f"{label:34}{result.chi2:8.2f}  {cells(result)}{result.figure_of_merit():7.1f} {cells(fixed)}")
    print_cost()


if __name__ == "__main__":
    main()
