"""The bias that is left in LSST Y10 when the galaxies follow the very matter that lenses and aligns them.

The prediction holds for positions that are independent of the shear. So the bias is the difference between
the spectra of one lognormal universe with its own galaxies, and with those of the far side of its sky. Both
are taken on the whole sky and for infinitely many galaxies, so that no shape noise hides it. The last row is
another estimate: TATT's weighting of alignments by the density, which slabs of matter understate.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import ducc0
import numpy as np

from benchmarks.fisher import LIKELIHOOD, RUN, SURVEY
from cobaya_flaglet import DataVector, forecast
from cobaya_flaglet.fisher.tomography import forecast_each
from cobaya_flaglet.inference.run_file import load_run
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.lensing.sources import SourceDistributions
from cobaya_flaglet.mocks.catalogues import MockSurvey
from cobaya_flaglet.mocks.fields import MockFields
from cobaya_flaglet.sky.harmonics import cross_spectra
from cobaya_flaglet.support.parallel import cores
from cobaya_flaglet.support.settings import load_yaml
from cobaya_flaglet.survey.survey_file import Survey, overlay

BIAS = 0.95  # over the growth factor


def difference(data: DataVector, fields: MockFields, rng: np.random.Generator) -> np.ndarray:
    """In the EE vector, for one universe."""
    statistic, sources, slabs = data.model.statistic, data.model.sources, fields.slabs
    rows = SourceDistributions(sources, statistic.basis(sources.z_obs), [True])
    nz = rows(Nuisance.pick({}, sources.slices)) * rows.z[1]
    slab_of, beyond = np.divmod(np.interp(rows.z, fields.nodes, np.arange(fields.nodes.size)), 1)
    geometry = ducc0.healpix.Healpix_Base(slabs.nside, "RING").sht_info() | {"spin": 2, "nthreads": cores()}
    matter = slabs.draw(rng)
    shells = (
        ducc0.sht.synthesis(
            alm=alm[None].astype(np.complex64), lmax=fields.ell_max, mode="GRAD_ONLY", **geometry
        )
        for alm in fields.draw(rng, matter)[0]
    )
    maps, far = np.zeros((2, len(nz), 2, 12 * slabs.nside**2), np.float32), next(shells)
    for index, growth in enumerate(slabs.growth):
        near, far, inside = far, next(shells), slab_of == index
        density = (1 + BIAS / growth * slabs.contrast(matter, index)).clip(0).astype(np.float32)
        density /= density.mean()
        for mode, row in enumerate(nz[:, inside]):
            shear = float(row @ (1 - beyond[inside])) * near + float(row @ beyond[inside]) * far
            maps[0, mode] += density * shear
            maps[1, mode] += density[::-1] * shear
    own, other = (
        cross_spectra(
            np.array(
                [ducc0.sht.adjoint_synthesis(map=one, lmax=statistic.ell_max, **geometry)[0] for one in modes]
            )
        )
        for modes in maps
    )
    return statistic.compress(own - other) * (4 * np.pi / maps.shape[-1]) ** 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", "--number", type=int, default=3, help="of universes")
    parser.add_argument("--ell-max", type=int, default=1000)
    arguments = parser.parse_args()
    simulation = {"field": "lognormal", "shells": 30, "ell_max": round(1.024 * arguments.ell_max)}
    survey = overlay(
        load_yaml(SURVEY), {"flaglets": {"ell_max": arguments.ell_max}, "simulation": simulation}
    )
    data, fields = forecast(survey), MockSurvey(Survey(survey)).fields
    offsets = {
        f"universe {n}": difference(data, fields, np.random.default_rng(n)) for n in range(arguments.number)
    }
    offsets["their mean"] = np.mean(list(offsets.values()), axis=0)
    offsets["b_TA = 1"] = data.predict(A_IA=data.record["fiducial"]["A_IA"], b_TA=1.0) - data.values
    run = load_run(RUN)
    with TemporaryDirectory() as folder:
        variants = {}
        for label, offset in offsets.items():
            data.with_values(data.values + offset).save(path := Path(folder) / f"{len(variants)}.h5")
            variants[label] = run["likelihood"][LIKELIHOOD] | {"data_file": str(path)}
        for label, one in forecast_each(run, str(RUN), LIKELIHOOD, variants).items():
            biases = (
                f"{name} {one.bias[name] / one.errors[name]:+.2f}" for name in ("S8", "w", "A_IA", "eta_IA")
            )
            print(
                f"{label:12} chi2 {one.chi2:7.1f}; bias in sigma: {', '.join(biases)}; A_IA "
                f"{one.bias['A_IA']:+.3f}"
            )


if __name__ == "__main__":
    main()
