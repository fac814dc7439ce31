import logging
import runpy

import numpy as np
import pytest
import toy
from samples import ROOT


@pytest.mark.slow
def test_the_recipe_gives_the_integral_over_the_whole_prior(ready, monkeypatch):
    """Most of the prior lies outside the emulator's region, and an external prior cuts the posterior."""
    pytest.importorskip("nautilus")
    monkeypatch.setattr(logging.root, "handlers", [])  # Cobaya installs its own
    log_evidence = runpy.run_path(str(ROOT / "yaml_examples" / "evidence.py"))["log_evidence"]
    ready["params"]["gain"] = 1.0
    ready["prior"] = {"cut": "lambda omch2: 2.0 if omch2 < 0.16 else -np.inf"}
    before = toy.Code.calls
    found = log_evidence(ready, n_live=200, n_eff=1000, n_networks=0, seed=0)
    assert toy.Code.calls == before

    edges = np.linspace(0.03, 0.16, 131), np.linspace(0.3, 1.5, 601)
    omch2, sigma8 = (x[..., None] for x in np.meshgrid(*((x[1:] + x[:-1]) / 2 for x in edges)))
    chi2 = toy.chi2(toy.power(toy.PROBED, omch2, sigma8), toy.omegam(omch2), 1.0)
    assert found == pytest.approx(np.log(np.mean(np.exp(-chi2 / 2))), abs=0.12)
