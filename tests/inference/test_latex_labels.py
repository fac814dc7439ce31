from matplotlib.mathtext import MathTextParser

from cobaya_flaglet.inference.latex_labels import default_label
from cobaya_flaglet.lensing.nuisance import neutral_values


def test_every_name_gets_a_label_of_its_own_that_can_be_drawn():
    names = [prefix + name for prefix in ("", "des_y3_") for name in neutral_values(1)]
    labels = [default_label(name) for name in (*names, "HMCode_logT_AGN", "m_ncdm", "omch2")]
    assert len(set(labels)) == len(labels)
    assert all(MathTextParser("path").parse(f"${label}$").width > 0 for label in labels)
    assert default_label("kids_dz_12") == r"\delta z_{12}^\mathrm{kids}"
