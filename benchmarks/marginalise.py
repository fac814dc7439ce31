"""`marginalise` against a chain that samples the same modes, for LSST Y10.

    python -m benchmarks.marginalise [FACTOR ...]

Each FACTOR (default: 1) multiplies the priors. The second chain is not linearised: it builds each cell's
p(z | z_obs) anew from that cell's own shift and width. Both are Metropolis-Hastings chains with independent
Gaussian proposals, and take their cosmologies from the tangent to CAMB's tables.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import ndtr

import cobaya_flaglet
from benchmarks.fisher import SURVEY, print_cost
from benchmarks.tomography import calibration
from cobaya_flaglet.fit.calibration_priors import prior_components
from cobaya_flaglet.fit.log_likelihood import LogLikelihood
from cobaya_flaglet.lensing import camb_cosmology
from cobaya_flaglet.lensing.nuisance import Nuisance, is_nuisance
from cobaya_flaglet.support.settings import Section, load_yaml

STEPS, SAMPLES = {"sigma8": 0.01, "omch2": 0.002, "A_IA": 0.05, "eta_IA": 0.05}, 6000
DEFAULTS = load_yaml(Path(cobaya_flaglet.__file__).parent / "inference" / "FlagletLikelihood.yaml")


class Sky:
    """The prediction for x: the four parameters, in units of their STEPS, and then the modes' amplitudes."""

    def __init__(self, data):
        self.sources, self.centre = data.model.sources, data.model.cosmology
        self.theory_vector = data.model.theory_vector()
        self.rows = self.theory_vector.feature_spectra.distributions
        camb = {name: value for name, value in data.record["fiducial"].items() if not is_nuisance(name)}
        moves = [{name: camb[name] + STEPS[name]} for name in ("sigma8", "omch2")]
        moved = [camb_cosmology(camb | move, self.sources.z_max) for move in moves]
        self.slopes = {
            name: np.array([self.log_ratio(cosmo, name) for cosmo in moved])
            for name in ("Omega_m", "chi", "pk", "pk_linear")
        }

    def log_ratio(self, moved, name):
        values, middle = (np.log(np.maximum(getattr(cosmo, name), 1e-300)) for cosmo in (moved, self.centre))
        if name.startswith("pk"):
            values = [np.interp(np.log(self.centre.k), np.log(moved.k), row) for row in values]
        return values - middle

    def cosmology(self, x):
        factors = {name: np.exp(np.tensordot(x[:2], slopes, 1)) for name, slopes in self.slopes.items()}
        return replace(self.centre, **{name: getattr(self.centre, name) * by for name, by in factors.items()})

    def nz(self, m, dz, log_width):
        """n_a(z), by Bayes' theorem for each cell."""
        model, z = self.sources.redshifts, self.rows.z
        unshifted = z - dz[:, None]
        width = model.sigma * np.exp(log_width)[:, None] * (1 + unshifted)
        borders = np.append(z - z[1] / 2, z[-1]).clip(0) - dz[:, None]
        p = np.diff(np.interp(borders, model.edges, np.append(0, np.cumsum(model.shares))))
        p *= np.exp(-0.5 * ((self.sources.z_obs[:, None] - unshifted) / width) ** 2) / width
        p /= ndtr(unshifted / width)
        return self.rows.weights(Nuisance.pick({}, self.sources.slices)) * (1 + m) / p.sum(axis=1) @ p / z[1]

    def __call__(self, x, modes=()):
        nz = None
        if modes:
            amplitudes = np.split(x[4:], np.cumsum([len(some) for some in modes])[:-1])
            nz = self.nz(*(a @ some for a, some in zip(amplitudes, modes, strict=True)))
        params = {"A_IA": 1 + STEPS["A_IA"] * x[2], "eta_IA": STEPS["eta_IA"] * x[3]}
        return self.theory_vector.vectors(self.cosmology(x), params, ("EE",), nz=nz)


def chain(residuals, size, seed):
    """The errors of the first four of `size` parameters, and the share of moves that were accepted."""
    slopes = np.array([residuals(0.1 * unit) - residuals(-0.1 * unit) for unit in np.eye(size)]) / 0.2
    factor, rng = np.linalg.cholesky(np.linalg.inv(slopes @ slopes.T)), np.random.default_rng(seed)
    here, level, samples, moves = np.zeros(size), -np.inf, [], 0
    for _ in range(SAMPLES):
        unit = rng.normal(size=size)
        there = factor @ unit
        rise = (unit @ unit - np.sum(residuals(there) ** 2)) / 2
        if np.log(rng.random()) < rise - level:
            here, level, moves = there, rise, moves + 1
        samples.append(here[:4])
    return np.std(samples, axis=0) * list(STEPS.values()), moves / SAMPLES


def compare(data, sky, plain, factor):
    options = DEFAULTS | {"data_file": "forecast", "marginalise": calibration(factor)}
    start = time.process_time()
    marginal = LogLikelihood(data, Section(options))
    print(f"Priors times {factor:g}: start-up {time.process_time() - start:.1f} s")
    modes = [prior_components(Section(calibration(factor)), key, sky.sources) for key in ("m", "dz", "width")]
    size = 4 + sum(map(len, modes))
    short, long = sky(np.zeros(4)), sky(np.zeros(size), modes)
    results = {
        "marginalise": chain(lambda x: marginal.whiten @ (sky(x) - short), 4, 0),
        f"{size - 4} modes sampled": chain(
            lambda x: np.append(plain.whiten @ (sky(x, modes) - long), x[4:]), size, 1
        ),
    }
    for label, (errors, accepted) in results.items():
        print(
            f"  {label:18}",
            *(f"{n} {e:.4g}" for n, e in zip(STEPS, errors, strict=True)),
            f"({accepted:.0%})",
        )
    print("  ratio", np.round(np.divide(*(errors for errors, _ in results.values())), 3))
    times = np.zeros(2)
    for turn in range(600):
        fit, start = (plain, marginal)[turn % 2], time.process_time()
        fit.residuals(fit.predict(sky.centre, {"A_IA": turn / 600}))
        times[turn % 2] += (time.process_time() - start) / 0.3
    print("  a step without and with marginalise: {:.2f} and {:.2f} ms".format(*times))


def main():
    data = cobaya_flaglet.forecast(SURVEY)
    sky, plain = Sky(data), LogLikelihood(data, Section(DEFAULTS | {"data_file": "forecast"}))
    slopes = np.array([plain.whiten @ (sky(unit) - sky(-unit)) / 2 for unit in np.eye(4)])
    print("Calibration known:", np.sqrt(np.diag(np.linalg.inv(slopes @ slopes.T))) * list(STEPS.values()))
    for factor in map(float, sys.argv[1:] or [1]):
        compare(data, sky, plain, factor)
    print_cost()


if __name__ == "__main__":
    main()
