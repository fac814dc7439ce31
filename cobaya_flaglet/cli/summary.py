"""What `info`, `measure` and `forecast` print of a data vector."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import yaml

from cobaya_flaglet.datafile.data_vector import BLINDING, DataVector
from cobaya_flaglet.fit.covariance_choice import covariance_lines
from cobaya_flaglet.fit.null_tests import COARSE_P_VALUES, FAILING_P_VALUE, NullTest, NullTester
from cobaya_flaglet.fit.split_tests import SplitTest
from cobaya_flaglet.inputs.catalogue.row_filter import READ
from cobaya_flaglet.lensing.nuisance import neutral_values


def blinding_lines(data: DataVector) -> list[str]:
    if not data.blinded:
        return []
    width = data.record[BLINDING]["width"]
    return [f"BLINDED: the values are shifted to a hidden cosmology, whose ln S8 is off by up to {width:g}."]


def _test_line(label: str, test: NullTest, failure: str = "fails") -> str:
    flag = f"  <- {failure}" * (test.p_value < FAILING_P_VALUE)
    return f"{label}: chi2 = {test.chi2:.1f} for {test.dof} degrees of freedom, p = {test.p_value:.3g}{flag}"


def _template_lines(name: str, entry: dict[str, Any], detail: bool) -> list[str]:
    removal = "after" in entry
    lines = [
        _test_line(f"Template {name}{f', {when} removal' * removal}", NullTest(**entry[when]["whole"]))
        for when in ("before", "after")[: 1 + removal]
    ]
    errors = np.sqrt(np.diag(entry["leakage_covariance"]))
    cells = [
        f"{a:.3g} +- {e:.2g} at z = {z:.2f}"
        for a, e, z in zip(entry["leakage"], errors, entry["z"], strict=True)
    ]
    lines.append(f"  Leakage{' (removed)' * entry['removed']}: {'; '.join(cells)}")
    if detail:
        tests = entry["after" if removal else "before"]
        scales = (
            f"{ell:.0f}: {test['p_value']:.2g}"
            for ell, test in zip(entry["ell"], tests["by_scale"], strict=True)
        )
        features = sorted(
            zip(entry["r"], entry["j"], (test["p_value"] for test in tests["by_feature"]), strict=True)
        )
        lines.append(f"  p by multipole{', after removal' * removal}: {'; '.join(scales)}")
        lines.append(
            f"  p by radius in Mpc (j): {'; '.join(f'{r:.0f} ({j}): {p:.2g}' for r, j, p in features)}"
        )
    return lines


def goodness_lines(data: DataVector, detail: bool = False) -> list[str]:
    """With `detail`, each template's tests by scale and by radius too."""
    tester = NullTester(data)
    amplitude, error = tester.amplitude(data.values)
    signal = "Blinded signal" if data.blinded else "Signal"
    lines = [*blinding_lines(data), f"{signal}: {amplitude:.3f} +- {error:.3f} times the fiducial one."]
    if data.record["origin"] != "catalogue":
        return lines
    for name, test in tester.of_data().items():
        if name == "EE" and data.blinded:
            low, high = COARSE_P_VALUES[test.p_value]
            flag = "  <- not the fiducial shape" * (test.p_value < FAILING_P_VALUE)
            lines.append(
                f"EE before blinding, about its own amplitude: p is between {low:g} and {high:g}{flag}"
            )
        elif name == "EE":
            lines.append(_test_line("EE, about that amplitude", test, "not the fiducial shape"))
        elif name in data.measurements:
            lines.append(_test_line(f"{name} null test", test))
        else:
            lines += _template_lines(name, data.record["templates"][name], detail)
    return lines


def _listed(value: Any) -> str:
    return ",".join(
        x if isinstance(x, str) else f"{x:g}" for x in (value if isinstance(value, list) else [value])
    )


def split_lines(name: str, parts: Sequence[Mapping[str, Any]], test: SplitTest) -> list[str]:
    lines = [f"{name.capitalize()}, as amplitudes in units of their joint best fit:"]
    for cuts, amplitude, error in zip(parts, test.amplitudes, test.errors, strict=True):
        words = (f"{key}={_listed(value)}" for key, value in cuts.items())
        lines.append(f"  {amplitude:.3f} +- {error:.3f}  {' '.join(words)}")
    verdict = "They disagree" if test.p_value < FAILING_P_VALUE else "They agree"
    return [
        *lines,
        f"  {verdict}: the difference is {test.difference:+.3f} +- {test.error:.3f}, p = {test.p_value:.3g}, "
        f"allowing for their correlation of {test.correlation:.2f} and for the fit.",
    ]


def sample_lines(data: DataVector) -> list[str]:
    """How many galaxies were used, over what area and with what response, as far as the file records them."""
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
    return [f"{line}.", *_response_lines(data.record.get("response"))]


def _response_lines(response: Mapping[str, Any] | None) -> list[str]:
    if not response:
        return []
    parts = [
        f"{key} = {response[key][0]:.4f} +- {response[key][1]:.4f}"
        for key in ("R11", "R22")
        if key in response
    ]
    lines = [
        f"Shear response from the sheared copies, with its selection part: {response['mean']:.4f} +- "
        f"{response['error']:.4f} ({', '.join(parts)})."
    ]
    if len(response["z"]) > 1:
        cells = zip(response["values"], response["errors"], response["z"], strict=True)
        listed = "; ".join(f"{value:.3f} +- {error:.3f} at z = {z:.2f}" for value, error, z in cells)
        lines.append(f"  {'Linear between' if response['smooth'] else 'By bin:'} {listed}")
    return lines


def _radial_lines(data: DataVector) -> list[str]:
    basis, features = data.model.statistic.basis, data.all_features.features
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
    return [
        *lines,
        "  96% of the galaxies lie between r = {:.0f} and {:.0f} Mpc.".format(*data.all_features.extent),
    ]


def _angular_lines(data: DataVector) -> list[str]:
    windows = data.model.statistic.windows
    lines = ["Angular windows:", "    i  i'  multipoles  dtheta/deg      modes"]
    for i, i2, first, last, dtheta, count in zip(
        windows.i, windows.i2, *windows.support, windows.dtheta, data.model.mode_counts, strict=True
    ):
        lines.append(f"  {i:3d} {i2:3d} {first:5d}-{last:<5d} {dtheta:11g} {count:10.0f}")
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
        f"Origin: {record['origin']}{', BLINDED' * data.blinded}{', unblinded' * ('unblinded' in record)} "
        f"(cobaya-flaglet {record['version']})",
        *sample_lines(data),
        *(
            f"Rows: {count:,} {fate.removeprefix('rows ')}"
            for fate, count in record.get("counts", {}).items()
        ),
        f"Elements: {sizes}, of {' and '.join(statistic.observables)}",
        "  Each is the covariance of two flaglets. The likelihood fits EE"
        + ("; the others are null tests." if len(data.measurements) > 1 else "."),
        *_radial_lines(data),
        *_angular_lines(data),
        f"Nuisance parameters: {', '.join(neutral_values(data.model.sources.slices))}",
        *covariance_lines(data),
        *goodness_lines(data, detail=True),
        *(f"Warning: {warning}" for warning in record["warnings"]),
        "Settings:",
        *(f"  {line}" for line in settings.splitlines()),
    ]
