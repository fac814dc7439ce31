"""A batch of galaxies, in the conventions that the rest of the package assumes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cobaya_flaglet.support.arrays import Real

# The keys of `catalogue.columns` that make up each field: its real and, with spin, its imaginary part.
COMPONENTS = {
    "shear": ("e1", "e2"),
    "convergence": ("kappa",),
    "flexion_f": ("f1", "f2"),
    "flexion_g": ("g1", "g2"),
}


@dataclass(frozen=True)
class Galaxies:
    """Arrays of one length. `theta` is the colatitude and `phi` the longitude in [0, 2 pi], in radians.

    `fields` has keys among `SPINS`. The convergence is real, and the others are complex (e1 + i e2) in the
    HEALPix convention. `response` is that of each galaxy's "shear" entry to true shear; None stands for 1.
    `templates` are complex too, in the same convention.
    """

    theta: Real
    phi: Real
    z: Real
    weight: Real
    fields: dict[str, np.ndarray]
    response: Real | None = None
    templates: dict[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.theta)

    def __getitem__(self, rows: slice | np.ndarray) -> "Galaxies":
        fields, templates = (
            {name: x[rows] for name, x in each.items()} for each in (self.fields, self.templates)
        )
        response = None if self.response is None else self.response[rows]
        return Galaxies(
            self.theta[rows], self.phi[rows], self.z[rows], self.weight[rows], fields, response, templates
        )

    @classmethod
    def concatenate(cls, parts: Sequence["Galaxies"]) -> "Galaxies":
        """One batch from several that hold the same fields."""
        responses = [part.response for part in parts if part.response is not None]
        return cls(
            np.concatenate([part.theta for part in parts]),
            np.concatenate([part.phi for part in parts]),
            np.concatenate([part.z for part in parts]),
            np.concatenate([part.weight for part in parts]),
            {name: np.concatenate([part.fields[name] for part in parts]) for name in parts[0].fields},
            np.concatenate(responses) if responses else None,
            {name: np.concatenate([part.templates[name] for part in parts]) for name in parts[0].templates},
        )


def as_columns(values: np.ndarray) -> Real:
    """[galaxy, part] in double precision: the real and imaginary parts, or a real number alone."""
    whole = np.ascontiguousarray(values, complex if np.iscomplexobj(values) else float)
    return whole.view(float).reshape(len(values), whole.itemsize // 8)
