"""The likelihood as a Python function, on the simulated example: python yaml_examples/get_model.py"""

from pathlib import Path

import numpy as np
from cobaya.model import get_model

NAME = "cobaya_flaglet.FlagletLikelihood"
DATA = Path(__file__).resolve().parents[1] / "data" / "example.h5"

model = get_model(
    {
        "likelihood": {NAME: {"data_file": str(DATA)}},
        "theory": {"camb": None},
        "params": {
            "H0": 67.5,
            "ombh2": 0.0224,
            "omch2": 0.12,
            "ns": 0.965,
            "sigma8": {"prior": {"min": 0.5, "max": 1.1}},
            "A_IA": {"prior": {"min": -5, "max": 5}},
        },
    }
)

# Only the first point is slow: CAMB keeps its transfer functions when the amplitude alone changes.
for sigma8 in (0.78, 0.81, 0.84):
    log_likelihood = model.loglike({"sigma8": sigma8, "A_IA": 0.5}, return_derived=False)
    print(f"sigma8 = {sigma8}: chi2 = {-2 * log_likelihood:.2f}")

# The likelihood keeps the prediction of the last point.
likelihood = model.likelihood[NAME]
data = likelihood.data
pulls = (data.values - likelihood.prediction) / np.sqrt(np.diag(data.covariance))
worst = np.abs(pulls).argmax()
print(f"Its worst element, at ell = {data.elements['ell'][worst]:.0f}, is {pulls[worst]:+.1f} sigma off.")
