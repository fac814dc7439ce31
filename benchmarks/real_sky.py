"""The model of yaml_examples/stage_iv.yaml, and a simple one, fitted to universes that neither contains.

    python -m benchmarks.real_sky

Each universe is the fitted model's own fiducial one with one thing replaced, and has no noise. The fits are
linear in the cosmological parameters, as `fisher` is, and exact in the alignments. The flat priors of
parameters that lensing hardly measures count as Gaussians of the same variance.
"""

from dataclasses import dataclass, replace

import numpy as np
import pyccl
from scipy.interpolate import RegularGridInterpolator

from benchmarks.fisher import EXAMPLES, LIKELIHOOD, print_cost
from benchmarks.mock_study import DES_POLYGON
from cobaya_flaglet import forecast
from cobaya_flaglet.fit.marginalise import calibration_errors
from cobaya_flaglet.fit.power_errors import finely_tabulated, with_power_changed
from cobaya_flaglet.lensing import camb_cosmology
from cobaya_flaglet.lensing.nuisance import Nuisance, camb_part, is_nuisance
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.settings import Section, load_yaml

SURVEY, RUN = (load_yaml(EXAMPLES / name) for name in ("stage_iv_survey.yaml", "stage_iv.yaml"))
FLAMINGO = DES_POLYGON.parents[1] / "reference" / "flamingo_response.npz"
CENTRE = {name: info["ref"] for name, info in RUN["params"].items() if isinstance(info, dict)}
FIDUCIAL = SURVEY["fiducial"] | CENTRE
STEPS = {"omch2": 0.0024, "sigma8": 0.016, "H0": 1.35, "ns": 0.02, "ombh2": 0.001, "w": 0.04, "wa": 0.12}
STEPS |= {"mnu": 0.05, "HMCode_logT_AGN": 0.05}
MEASURED = ("omch2", "sigma8", "w", "wa")
TATT, BY_SLICE = ["A2_IA", "eta2_IA", "b_TA"], [f"A_IA_{n}" for n in range(1, 6)]
SECOND_ORDER = {name: value for name, value in FIDUCIAL.items() if name.startswith(("reduced_shear", "mag_"))}


@dataclass(frozen=True)
class Model:
    """What is free beside the cosmology, HMcode's feedback, the calibration, A_IA and eta_IA."""

    tatt: bool = False
    by_slice: bool = False
    power: bool = False
    second_order: bool = False

    @property
    def free(self):
        return ["A_IA", "eta_IA", *TATT * self.tatt, *BY_SLICE * self.by_slice]

    @property
    def fiducial(self):
        return {name: CENTRE[name] for name in self.free} | (SECOND_ORDER if self.second_order else {})


SIMPLE, RECOMMENDED = Model(), Model(True, True, True, True)


def precision(name):
    prior = RUN["params"][name]["prior"]
    return (
        0.0
        if name in MEASURED
        else prior["scale"] ** -2
        if "scale" in prior
        else 12 / (prior["max"] - prior["min"]) ** 2
    )


class Analysis:
    """One data file. `moved` holds the cosmologies a step above and below the fiducial one."""

    def __init__(self, data, moved):
        self.data, self.moved, self.fine = data, moved, finely_tabulated(data.model.cosmology)
        options = RUN["likelihood"][LIKELIHOOD]["marginalise"]
        power = calibration_errors(Section({"power": options["power"]}), data)
        calibration = calibration_errors(Section(options | {"power": None}), data)
        covariance = data.covariance + calibration.T @ calibration
        self.whiten = {False: whitener(covariance), True: whitener(covariance + power.T @ power)}

    def universe(self, params, alignments=None, power=None):
        """The data, with the alignment amplitude as a function of true redshift, and a change of ln P."""
        theory, nz = self.data.theory_vector, None
        if alignments:
            rows, params = theory.feature_spectra.distributions, params | {"A_IA": 0.0, "A_IA_1": 1.0}
            stack = rows.keywords(nuisance := Nuisance.pick(params, 5), rows(nuisance))
            stack["nz_IA"] = stack["nz"] * alignments(rows.z)
            nz = np.concatenate([stack[name] for name in ("nz", *nuisance.galaxy_weights)])

        def predict(cosmo):
            return theory.vectors(cosmo, params, ("EE",), nz=nz)

        values = predict(self.data.model.cosmology)
        if power is not None:
            values += predict(with_power_changed(self.fine, power)) - predict(self.fine)
        return values

    def slopes(self, model, params):
        """[element, parameter], for the cosmological parameters and then the model's free ones."""
        predict, columns = self.data.predict, []
        for name, (up, down) in self.moved.items():
            columns.append((predict(up, **params) - predict(down, **params)) / (2 * STEPS[name]))
        centre = predict(**params)
        columns += [(predict(**params | {name: params[name] + 1e-4}) - centre) / 1e-4 for name in model.free]
        return np.transpose(columns)

    def fit(self, model, values=None, fixed=()):
        """The best fit's move in (S8, w0, wa), their covariance, and its chi-squared with the priors'."""
        names, whiten = [*STEPS, *model.free], self.whiten[model.power]
        prior = np.array([1e12 if name in fixed else precision(name) for name in names])
        move, values = np.zeros(len(names)), self.universe(model.fiducial) if values is None else values
        rate, last = 1.0, np.zeros(len(names))
        for _ in range(100):
            params = model.fiducial | {
                n: CENTRE[n] + by for n, by in zip(names, move, strict=True) if is_nuisance(n)
            }
            slopes = whiten @ self.slopes(model, params)
            residuals = (
                whiten @ (values - self.data.predict(**params)) - slopes[:, : len(STEPS)] @ move[: len(STEPS)]
            )
            matrix = slopes.T @ slopes + np.diag(prior)
            change = np.linalg.solve(matrix, slopes.T @ residuals - prior * move)
            rate = rate / 2 if change @ matrix @ last < 0 else min(1.2 * rate, 1)  # damped if it swings
            move, last = move + rate * change, change
            if change @ matrix @ change < 1e-3:
                break
        else:
            raise RuntimeError("The fit has not converged.")
        report = self.reported(len(names))
        return (
            report @ move,
            report @ np.linalg.solve(matrix, report.T),
            residuals @ residuals + prior @ move**2,
        )

    def reported(self, size):
        """The derivatives [3, parameter] of S8, w0 and wa."""
        names, root = list(STEPS), np.sqrt(self.data.model.cosmology.Omega_m / 0.3)
        report = np.eye(size)[[names.index(name) for name in ("sigma8", "w", "wa")]]
        report[0] *= root
        for index, (name, (up, down)) in enumerate(self.moved.items()):
            report[0, index] += (
                CENTRE["sigma8"] * (up.Omega_m - down.Omega_m) / (4 * STEPS[name] * 0.3 * root)
            )
        return report


def on_table(cosmo, z, k, table):
    """table[z, k] on the cosmology's axes, held constant beyond its own."""
    points = np.meshgrid(cosmo.z_pk.clip(z[0], z[-1]), np.log(cosmo.k.clip(k[0], k[-1])), indexing="ij")
    return RegularGridInterpolator((z, np.log(k)), table, bounds_error=False, fill_value=None)(tuple(points))


def power_changes(fine):
    """By name, other nonlinear spectra, as changes of ln P from the fiducial model's."""
    gravity = {
        name: value
        for name, value in camb_part(FIDUCIAL).items()
        if name not in ("halofit_version", "HMCode_logT_AGN")
    }
    without_baryons = finely_tabulated(camb_cosmology(gravity, fine.z_max))
    h, changes = FIDUCIAL["H0"] / 100, {}
    ln_gravity = on_table(fine, without_baryons.z_pk, without_baryons.k, np.log(without_baryons.pk))
    with np.load(FLAMINGO) as flamingo:
        for name in ("fiducial", "fgas_p2", "fgas_m4", "fgas_m8", "jet_m4"):
            response = on_table(fine, flamingo["z"], flamingo["k"] * h, np.log(flamingo[name]))
            changes[f"FLAMINGO {name}"] = ln_gravity + response - np.log(fine.pk)
    densities = {"Omega_c": FIDUCIAL["omch2"] / h**2, "Omega_b": FIDUCIAL["ombh2"] / h**2}
    emulator = pyccl.CosmicemuMTIVPk("tot").get_pk2d(
        pyccl.Cosmology(
            **densities,
            h=h,
            n_s=FIDUCIAL["ns"],
            sigma8=FIDUCIAL["sigma8"],
            m_nu=FIDUCIAL["mnu"],
            mass_split="equal",
        )
    )
    z, k = fine.z_pk[fine.z_pk < 2], fine.k[(fine.k > 1e-3) & (fine.k < 5)]
    ratio = np.log(emulator(k, 1 / (1 + z))) - ln_gravity[np.ix_(fine.z_pk < 2, np.isin(fine.k, k))]
    return changes | {"CosmicEmu": on_table(fine, z, k, ratio)}


def as_kids_legacy(z):
    return np.interp(z, [0.34, 0.48, 0.59, 0.79, 0.94, 1.22], [0.13, 0.39, 0.47, 0.77, 0.72, 0.13])


def with_a_bump(z):
    return 1 + 0.3 * np.exp(-0.5 * ((z - 0.8) / 0.15) ** 2)


def print_biases(analysis):
    power = power_changes(analysis.fine)
    universes = {
        "alignments as in KiDS-Legacy": ({}, as_kids_legacy, None),
        "a bump in the alignments": ({}, with_a_bump, None),
        **{name: ({}, None, change) for name, change in power.items()},
        "reduced shear": ({"reduced_shear": 1.0}, None, None),
        "and magnification": (SECOND_ORDER, None, None),
        "all at once": (SECOND_ORDER, as_kids_legacy, power["FLAMINGO fiducial"] + power["CosmicEmu"]),
    }
    print("Bias in sigma of S8 in LCDM, of S8 and of (w0, wa); chi-squared. Simple, then recommended model.")
    for label, (params, alignments, change) in universes.items():
        cells = []
        for model in (SIMPLE, RECOMMENDED):
            values = analysis.universe(model.fiducial | params, alignments, change)
            flat, flat_covariance, _ = analysis.fit(model, values, ("w", "wa"))
            move, covariance, chi2 = analysis.fit(model, values)
            dark_energy = np.sqrt(move[1:] @ np.linalg.solve(covariance[1:, 1:], move[1:]))
            s8 = flat[0] / flat_covariance[0, 0] ** 0.5, move[0] / covariance[0, 0] ** 0.5
            cells.append(f"{s8[0]:+7.2f}{s8[1]:+7.2f}{dark_energy:7.2f}{chi2:8.1f}")
        print(f"{label:30}{'   |'.join(cells)}", flush=True)


def print_costs(flaglets, bins):
    models = {"simple": SIMPLE}
    models |= {f"with {name}": replace(SIMPLE, **{name: True}) for name in vars(SIMPLE)}
    print("Error of S8 in LCDM, error of S8, and figure of merit. Flaglets, then 10 bins; and the gain.")
    for label, model in (models | {"recommended": RECOMMENDED}).items():
        cells, merits = [], []
        for analysis in (flaglets, bins):
            flat, free = (analysis.fit(model, fixed=fixed)[1] for fixed in (("w", "wa"), ()))
            merits.append(np.linalg.det(free[1:, 1:]) ** -0.5)
            cells.append(f"{flat[0, 0] ** 0.5:8.4f}{free[0, 0] ** 0.5:8.4f}{merits[-1]:7.1f}")
        print(f"{label:30}{'   |'.join(cells)}{merits[0] / merits[1]:8.2f}", flush=True)


def main():
    binned = {"ell_min": SURVEY["flaglets"]["ell_min"], "ell_max": SURVEY["flaglets"]["ell_max"], "bins": 10}
    data, tomography = forecast(SURVEY), forecast(SURVEY | {"flaglets": binned})
    centre, z_max = camb_part(FIDUCIAL), max(one.model.sources.z_max for one in (data, tomography))
    moved = {
        name: [camb_cosmology(centre | {name: centre[name] + by}, z_max) for by in (step, -step)]
        for name, step in STEPS.items()
    }
    flaglets = Analysis(data, moved)
    print_costs(flaglets, Analysis(tomography, moved))
    print_biases(flaglets)
    print_cost()


if __name__ == "__main__":
    main()
