"""LaTeX for parameters that a run file gives no `latex`."""

from cobaya_flaglet.lensing.nuisance import kind_and_slice, without_prefix

_LABELS = {
    **dict.fromkeys(("omegam", "Omega_m"), r"\Omega_\mathrm{m}"),
    "omch2": r"\Omega_\mathrm{c}h^2",
    "ombh2": r"\Omega_\mathrm{b}h^2",
    "sigma8": r"\sigma_8",
    "S8": "S_8",
    "H0": "H_0",
    "wa": "w_a",
    "ns": r"n_\mathrm{s}",
    "A_IA": r"A_\mathrm{IA}",
    "eta_IA": r"\eta_\mathrm{IA}",
    "A2_IA": r"A_{2,\mathrm{IA}}",
    "eta2_IA": r"\eta_{2,\mathrm{IA}}",
    "b_TA": r"b_\mathrm{TA}",
    "reduced_shear": r"\rho_\mathrm{RS}",
}
_PER_SLICE = {"m": "m_{%d}", "dz": r"\delta z_{%d}", "A_IA": r"a_{\mathrm{IA},%d}", "mag": "q_{%d}"}


def default_label(name: str) -> str:
    """Without dollars. A prefix becomes a superscript, and an unknown name keeps its underscores."""
    plain = without_prefix(name)
    kind, number = kind_and_slice(plain)
    label = _LABELS.get(plain) if number is None else _PER_SLICE[kind] % number
    if label is None:
        return name.replace("_", r"\_")
    prefix = name.removesuffix(plain).rstrip("_").replace("_", r"\ ")
    return rf"{label}^\mathrm{{{prefix}}}" if prefix else label
