"""Gathering small blocks of good rows into large batches of galaxies, with one write of each value."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from cobaya_flaglet.inputs.catalogue.galaxies import COMPONENTS, Galaxies
from cobaya_flaglet.inputs.catalogue.templates import Template
from cobaya_flaglet.support.arrays import Real

_RADIAN = np.pi / 180
_FIRST_CAPACITY = 2**16


def chunked(
    blocks: Iterable[Mapping[str, Real]],
    observables: Sequence[str],
    limit: int,
    most: int | None,
    templates: Sequence[Template] = (),
) -> Iterator[Galaxies]:
    """Batches of `limit` galaxies, and then the rest. `most` bounds the number in all, if it is known.

    A block holds ra in [0, 360] and dec in degrees, z, the observables' components, the templates' roles, and
    perhaps weight and response.
    """
    chunk, held = None, 0
    for block in blocks:
        done, rows = 0, len(block.get("z", ()))
        while done < rows:
            if chunk is None or held == len(chunk):
                capacity = min(limit, max(most or _FIRST_CAPACITY, 4 * held))
                larger = _empty(capacity - held, observables, "response" in block, templates)
                chunk = larger if chunk is None else Galaxies.concatenate([chunk, larger])
            count = min(rows - done, len(chunk) - held)
            part = {key: values[done : done + count] for key, values in block.items()}
            _fill(chunk[held : held + count], part, templates)
            done, held = done + count, held + count
            if held == limit:
                yield chunk
                chunk, held, most = None, 0, most - limit if most else limit
    if chunk is not None:
        yield chunk[:held]


def _empty(
    rows: int, observables: Sequence[str], with_response: bool, templates: Sequence[Template]
) -> Galaxies:
    fields = {name: np.empty(rows, complex if len(COMPONENTS[name]) == 2 else float) for name in observables}
    theta, phi, z, weight = (np.empty(rows) for _ in range(4))
    others = {template.name: np.empty(rows, complex) for template in templates}
    return Galaxies(theta, phi, z, weight, fields, np.empty(rows) if with_response else None, others)


def _fill(galaxies: Galaxies, block: Mapping[str, Real], templates: Sequence[Template]) -> None:
    np.multiply(90 - block["dec"], _RADIAN, out=galaxies.theta)
    np.multiply(block["ra"], _RADIAN, out=galaxies.phi)
    galaxies.z[:], galaxies.weight[:] = block["z"], block.get("weight", 1.0)
    for name, field in galaxies.fields.items():
        real, *imaginary = COMPONENTS[name]
        field.real[:] = block[real]
        if imaginary:
            field.imag[:] = block[imaginary[0]]
    for template in templates:
        field = galaxies.templates[template.name]
        field.real[:], field.imag[:] = (block[role] if role else 0.0 for role in template.roles)
    if galaxies.response is not None:
        galaxies.response[:] = block["response"]
