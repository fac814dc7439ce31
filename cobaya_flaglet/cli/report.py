"""What `info`, `measure` and `forecast` print of a data vector."""

import numpy as np
import yaml

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.fit.null_tests import NullTester
from cobaya_flaglet.lensing.nuisance import neutral_values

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


def description_lines(data: DataVector) -> list[str]:
    record, model = data.record, data.model
    statistic = model.statistic
    basis, features, windows = statistic.basis, statistic.features, statistic.windows
    sizes = ", ".join(f"{part.values.size} {mode}" for mode, part in data.measurements.items())
    radial = (
        f"{basis.P} tomographic bins" if basis.tomographic else f"P = {basis.P}, tau = {basis.tau:.1f} Mpc"
    )
    lines = [
        f"Origin: {record['origin']} (cobaya-flaglet {record['version']})",
        f"Elements: {sizes}, of {' and '.join(statistic.observables)}",
        f"Radial basis: {radial}",
    ]
    for j in np.unique(features.j):
        lines.append(f"  j = {j}: r = {', '.join(f'{r:.0f}' for r in features.r[features.j == j])} Mpc")
    lines += ["Angular windows:", "    i  i'  multipoles  dtheta/deg      modes"]
    for i, i2, first, last, dtheta, modes in zip(
        windows.i, windows.i2, *windows.support, windows.dtheta, model.modes, strict=True
    ):
        lines.append(f"  {i:3d} {i2:3d} {first:5d}-{last:<5d} {dtheta:11g} {modes:10.0f}")
    for cut in record.get("position_cut", []):
        lines.append(
            f"  position cut at i = {cut['i']}: keeps {cut['f_sky']:.2%} of the sky; "
            f"{cut['energy_outside']:.2%} of a flaglet's energy is on untrusted sky; "
            f"{cut['E_to_B']:.2%} of E leaks into B"
        )
    lines.append(f"Nuisance parameters: {', '.join(neutral_values(model.sources.slices))}")
    lines += [
        f"Rows: {count:,} {cause.removeprefix('rows ')}" for cause, count in record.get("counts", {}).items()
    ]
    lines += goodness_lines(data)
    lines += [f"Warning: {warning}" for warning in record["warnings"]]
    settings = yaml.safe_dump(record["settings"], default_flow_style=None, sort_keys=False, width=100)
    return [*lines, "Settings:", *(f"  {line}" for line in settings.splitlines())]
