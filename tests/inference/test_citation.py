import logging
import subprocess
import sys
from pathlib import Path

import pytest
from cobaya.bib import get_bib_info

from cobaya_flaglet import FlagletLikelihood, FourierBesselTheory

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.slow
def test_cobaya_bib_prints_the_paper():
    command = [sys.executable, "-m", "cobaya", "bib", "yaml_examples/evaluate.yaml"]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    for part in ("Leistedt, Boris", "3D weak lensing with spin wavelets on the ball", "1509.06750"):
        assert part in printed


def test_the_theory_cites_it_too():
    entry = FlagletLikelihood.get_bibtex()
    assert entry.startswith("@article{") and entry.count("{") == entry.count("}")
    assert FourierBesselTheory.get_bibtex() == entry


def test_an_emulated_run_cites_camb():
    descriptions, entries = get_bib_info(
        {"theory": {"cobaya_flaglet.Emulator": {"file": "a.h5"}}}, logger=logging.root
    )
    assert "Lewis:1999bs" in entries["theory"]["cobaya_flaglet.Emulator"]
    assert "Lewis:1999bs" in descriptions["theory"]["cobaya_flaglet.Emulator"]
