"""The pass over a catalogue's sheared copies, which gives the shear response of the selected sample."""

from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.estimator.shear_response import CopySums, ResponseBasis, ShearResponse
from cobaya_flaglet.inputs.catalogue.reader import Catalogue, Evidence
from cobaya_flaglet.inputs.catalogue.row_filter import READ
from cobaya_flaglet.inputs.catalogue.sheared_copies import STEPS
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.photoz import RedshiftSettings

_LARGEST_ERROR = 0.05  # of the response
_LARGEST_IMBALANCE = 0.1  # of the weight, between a sheared copy and the unsheared sample


def summed_over_ranks(catalogue: Catalogue, shared: bool) -> tuple[Counter[str], Evidence]:
    """The `counts` and the `evidence` of the latest pass, on all the ranks that `shared` it."""
    counts: Counter[str] = Counter()
    evidence: Any = Counter()
    mine = catalogue.counts, dict(catalogue.evidence)
    for own_counts, own_evidence in parallel.gather(mine) if shared else [mine]:
        counts += own_counts
        evidence.update(own_evidence)
    return counts, evidence


def measure_response(
    readers: Sequence[Catalogue], redshifts: RedshiftSettings, sample: SampleSummary, shared: bool
) -> ShearResponse:
    """Read the sheared copies once, and fit the `sample`'s response. MPI ranks may have `shared` the rows."""
    copies = readers[0].rules.calibration.copies
    basis = _basis(copies.section, redshifts, sample)
    total, share = CopySums(basis, sample.f_sky), (parallel.rank(), parallel.size()) if shared else (0, 1)
    for reader in readers:
        with parallel.together() if shared else nullcontext():
            blocks = reader.blocks(*share)
            if shared:
                blocks = _with_progress(reader, blocks)
            for block in filter(None, blocks):
                total.add(block)
        reader.check(*summed_over_ranks(reader, shared))
    if shared:
        parallel.sum_in_place(total.sums)
    components = _complete_components(copies.section, total.sums[0].sum(axis=1), basis, sample)
    return ShearResponse.fit(basis, total.sums, components, copies.shear)


def _with_progress(reader: Catalogue, blocks: Any) -> Any:
    rows = reader.rows and reader.rows // parallel.size()
    with parallel.progress(None, f"reading the {reader.step} copy", rows, unit=" rows") as bar:
        for block in blocks:
            yield block
            bar.update(reader.counts[READ] - bar.n)


def _basis(section: Section, redshifts: RedshiftSettings, sample: SampleSummary) -> ResponseBasis:
    if isinstance(section.get("redshift", None), list | tuple):
        if redshifts.labels is not None:
            raise section.error(
                "redshift", "lists edges, but the catalogue has bin labels. Set it to slices."
            )
        return ResponseBasis.of_bins(np.array(section.edges("redshift")), sample.histogram)
    usual = "smooth" if redshifts.slice_redshifts is None else "slices"
    choice = section.choice("redshift", ("smooth", "slices", "constant"), usual)
    if choice == "smooth":
        return ResponseBasis.of_knots(sample.histogram)
    return ResponseBasis.of_bins(
        redshifts.edges[slice(None) if choice == "slices" else [0, -1]], sample.histogram
    )


def _complete_components(
    section: Section, weight: Real, basis: ResponseBasis, sample: SampleSummary
) -> list[int]:
    """The components that have both their copies. `weight[copy, cell]` must be much like the sample's own."""
    totals = weight.sum(axis=1) / sample.histogram.weight.sum()
    components = [n for n in range(2) if totals[2 * n : 2 * n + 2].any()]
    chance = 5 / np.sqrt(sample.histogram.effective_number)
    for copy in (2 * n + side for n in components for side in range(2)):
        step, other = STEPS[1 + copy], STEPS[1 + (copy ^ 1)]
        if not totals[copy]:
            raise section.error(
                "", f"finds the copy {other}, but no galaxy of {step}. The response needs both."
            )
        if totals[copy] < (1 - _LARGEST_IMBALANCE - chance) * totals[copy ^ 1]:
            raise section.error(
                "",
                f"finds {totals[copy]:.2f} times the unsheared sample's weight in the copy {step}, "
                f"and {totals[copy ^ 1]:.2f} times in {other}. Check that both are complete.",
            )
        if not (held := basis.functions @ weight[copy]).all():
            raise section.error(
                "",
                f"finds no galaxy of the copy {step} near the redshift {basis.z[held.argmin()]:.3g}. "
                f"Check that copy, or set {section.prefix}redshift to constant.",
            )
    return components


def response_warnings(section: Section, record: dict[str, Any]) -> list[str]:
    """What is doubtful about a measured response. One that is not clearly above zero is refused."""
    mean, error = record["mean"], record["error"]
    if not mean > max(2 * error, 0.02) or (not record["smooth"] and min(record["values"]) <= 0):
        raise section.error(
            "",
            f"gives a response of {mean:.3g} +- {error:.2g}, with values as low as "
            f"{min(record['values']):.3g}, which cannot calibrate the shapes. Check the copies. If the "
            "sample is small, set redshift: constant there, or give calibration.R instead.",
        )
    warnings = []
    if error > _LARGEST_ERROR * mean:
        warnings.append(
            f"The sheared copies give the response to only {error / mean:.0%}. Widen the prior on m."
        )
    if "R11" in record and "R22" in record:
        (first, second), errors = zip(record["R11"], record["R22"], strict=True)
        if abs(first - second) > max(0.1 * mean, 5 * np.hypot(*errors)):
            warnings.append(
                f"The sheared copies give R11 = {first:.3g} and R22 = {second:.3g}, which should nearly "
                "agree. Their mean is used. Check the copies, and the columns of e1 and e2."
            )
    if mean > 1.5 + 3 * error:
        warnings.append(
            f"The sheared copies give a response of {mean:.3g}. That is usual for distortions; otherwise "
            f"check {section.prefix}shear, which is the shear that was applied to each copy."
        )
    return warnings
