"""Where the posterior may go when blinded data are opened. This needs the blinding's widths, not its key."""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.datafile.blinding_bounds import SET_BY_THE_SHIFT, omegam_bound
from cobaya_flaglet.datafile.data_vector import BLINDING
from cobaya_flaglet.emulator.exploration import PosteriorSample
from cobaya_flaglet.emulator.run_posterior import ExactPosterior
from cobaya_flaglet.emulator.trained import TrainedEmulator
from cobaya_flaglet.support.arrays import Real


@dataclass(frozen=True, eq=False)
class BlindingRange:
    """steps[shift, parameter]: the move of the sampled parameters under each shift of the blinding, at its
    greatest. Open data have no shifts."""

    problem: ExactPosterior
    steps: Real

    @classmethod
    def of(
        cls, problem: ExactPosterior, trained: TrainedEmulator, posterior: PosteriorSample
    ) -> "BlindingRange":
        bounds: dict[str, float] = {}
        for part in problem.model.likelihood.values():
            if getattr(part, "blinded", False):
                entry = part.data.record[BLINDING]
                width = entry.get("width", 0.0)
                own = {"S8": width, "omegam": omegam_bound(width), **entry.get("also", {})}
                bounds |= {name: max(bound, bounds.get(name, 0.0)) for name, bound in own.items()}
        if not bounds:
            return cls(problem, np.empty((0, len(problem.names))))
        # The shift changes ln S8, ln Omega_m and the parameters of `also`, and keeps the code's other inputs.
        varied, points = problem.setup.varied, posterior.points[::8]
        kept = [i for i, name in enumerate(varied) if name not in SET_BY_THE_SHIFT]
        names = ["S8", "omegam", *(varied[i] for i in kept)]
        inputs = problem.inputs(points)
        values = np.column_stack([np.log(amplitude_and_matter(trained, inputs)), inputs[:, kept]])
        # They are nearly linear in the sampled parameters across the posterior.
        chosen, spread = problem.cosmological, points.std(axis=0)[problem.cosmological]
        unit = np.r_[0.02, 0.05, inputs[:, kept].std(axis=0)]
        slopes = np.linalg.lstsq((points - points.mean(axis=0))[:, chosen] / spread, values / unit)[0]
        steps = np.zeros((len(names), len(problem.names)))
        steps[:, chosen] = np.linalg.pinv(slopes, 1e-3) * spread
        return cls(problem, steps * (np.array([bounds.get(name, 0.0) for name in names]) / unit)[:, None])

    def offsets(self, count: int, rng: np.random.Generator) -> Real:
        """[draw, parameter], under random hidden cosmologies."""
        return rng.uniform(-1, 1, (count, len(self.steps))) @ self.steps

    def spread(self, points: Real, rng: np.random.Generator) -> Real:
        """The points, each moved by its own random shift unless the prior forbids that."""
        moved = points + self.offsets(len(points), rng)
        return np.where(self.problem.prior.allows(moved)[:, None], moved, points)


def amplitude_and_matter(trained: TrainedEmulator, inputs: Real) -> Real:
    """[point, 2]: S8 and Omega_m, for inputs[point, varied]."""
    derived = (trained.setup.layout.split(trained.tables(row))[1] for row in inputs)
    return np.array([[values["S8"], values["omegam"]] for values in derived])
