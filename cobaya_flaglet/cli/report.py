"""What `info`, `measure` and `forecast` print of a data vector."""

import numpy as np
import yaml

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.fit.covariance_choice import covariance_lines
from cobaya_flaglet.fit.null_tests import NullTester
from cobaya_flaglet.inputs.screening import READ
from cobaya_flaglet.lensing.nuisance import neutral_values
from cobaya_flaglet.statistic.linear_map import Statistic

FAILING_P_VALUE = 0.01


def goodness_lines(data: DataVector) -> list[str]:
    tester = NullTester(data)
    amplitude, error = tester.amplitude(data.values)
    lines = [f"Signal: {amplitude:.3f} +- {error:.3f} times the fiducial one."]
    if data.record["origin"] != "catalogue":
        return lines
    for mode, test in tester({mode: part.values for mode, part in data.measurements.items()}).items():
        label = "EE, about that amplitude" if mode == "EE" else f"{mode} null test"
        failure = "  <- not the fiducial shape" if mode == "EE" else "  <- fails"
        flag = failure if test.p_value < FAILING_P_VALUE else ""
        lines.append(
            f"{label}: chi2 = {test.chi2:.1f} for {test.dof} degrees of freedom, p = {test.p_value:.3g}{flag}"
        )
    return lines


def sample_lines(data: DataVector) -> list[str]:
    """How many galaxies were used, and over what area, as far as the file records them."""
    galaxies, effective, area = map(data.record.get, ("galaxies", "effective_galaxies", "area_deg2"))
    if not galaxies:
        return []
    rows = data.record.get("counts", {}).get(READ, 0)
    line = f"Galaxies: {galaxies:,.0f}" + (f" of the {rows:,} rows" if rows > galaxies else "")
    if area:
        line += f", over {area:,.{0 if area >= 100 else 2}f} square degrees"
    if effective:
        line += f"; with their weights they count as {effective:,.0f}"
        line += f", or {effective / area / 3600:.3g} per square arcminute" if area else ""
    return [f"{line}."]


def _radial_lines(statistic: Statistic) -> list[str]:
    basis, features = statistic.basis, statistic.features
    if basis.tomographic:
        lines = [f"Radial basis: {basis.P} tomographic bins", "  j is the bin, and r its mean distance."]
    else:
        lines = [
            f"Radial basis: P = {basis.P}, tau = {basis.tau:.1f} Mpc",
            "  P is the number of Laguerre modes, and tau their scale.",
            "  j is a radial scale (higher is finer), and r the distances at which its flaglets sit.",
        ]
    for j in np.unique(features.j):
        lines.append(f"  j = {j}: r = {', '.join(f'{r:.0f}' for r in features.r[features.j == j])} Mpc")
    return lines


def _angular_lines(data: DataVector) -> list[str]:
    windows = data.model.statistic.windows
    lines = ["Angular windows:", "    i  i'  multipoles  dtheta/deg      modes"]
    for i, i2, first, last, dtheta, modes in zip(
        windows.i, windows.i2, *windows.support, windows.dtheta, data.model.modes, strict=True
    ):
        lines.append(f"  {i:3d} {i2:3d} {first:5d}-{last:<5d} {dtheta:11g} {modes:10.0f}")
    lines += [
        "  i, i': the angular scales of the two flaglets (higher is finer), as angular_scales selects them.",
        "  multipoles: the range of ell that the window takes in.",
        "  dtheta: the separation of the two flaglets on the sky.",
        "  modes: how many independent modes it averages; a Gaussian likelihood needs ten or more.",
    ]
    for cut in data.record.get("position_cut", []):
        lines.append(
            f"  position cut at i = {cut['i']}: keeps {cut['f_sky']:.2%} of the sky; "
            f"{cut['energy_outside']:.2%} of a flaglet's energy is on untrusted sky; "
            f"{cut['E_to_B']:.2%} of E leaks into B"
        )
    return lines


def description_lines(data: DataVector) -> list[str]:
    record, statistic = data.record, data.model.statistic
    sizes = ", ".join(f"{part.values.size} {mode}" for mode, part in data.measurements.items())
    settings = yaml.safe_dump(record["settings"], default_flow_style=None, sort_keys=False, width=100)
    return [
        f"Origin: {record['origin']} (cobaya-flaglet {record['version']})",
        *sample_lines(data),
        *(
            f"Rows: {count:,} {fate.removeprefix('rows ')}"
            for fate, count in record.get("counts", {}).items()
        ),
        f"Elements: {sizes}, of {' and '.join(statistic.observables)}",
        "  Each is the covariance of two flaglets. The likelihood fits EE"
        + ("; the others are null tests." if len(data.measurements) > 1 else "."),
        *_radial_lines(statistic),
        *_angular_lines(data),
        f"Nuisance parameters: {', '.join(neutral_values(data.model.sources.slices))}",
        *covariance_lines(data),
        *goodness_lines(data),
        *(f"Warning: {warning}" for warning in record["warnings"]),
        "Settings:",
        *(f"  {line}" for line in settings.splitlines()),
    ]
