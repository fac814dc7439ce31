"""Warnings about sheared copies that a catalogue holds, but that its settings do not mention."""

from collections.abc import Iterable
from contextlib import suppress

from cobaya_flaglet.estimator.repeats import RepeatCounter, position_digests
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.inputs.catalogue.copy_readers import copy_readers, has_named_copies
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.inputs.catalogue.reader import Catalogue, Evidence
from cobaya_flaglet.inputs.catalogue.sheared_copies import KEY, STEPS
from cobaya_flaglet.pipeline.copy_response import measure_response
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.survey.photoz import RedshiftSettings

_NEGLIGIBLE = 0.01  # the departure of a response from 1 that needs no warning
_CROWDED = 0.1  # a share of galaxies within an arcsecond of another that no real survey reaches


def mixed_copies_warning(catalogue: Catalogue, evidence: Evidence, with_response: bool) -> str | None:
    """A warning if the selected rows are of several sheared copies, of which only one must be measured."""
    steps = [step for step in STEPS if evidence.get(("galaxies", step))]
    if len(steps) < 2:
        return None
    column, prefix = str(catalogue.sources[0].step_column).strip('"'), catalogue.rules.section.prefix
    remedy = f"a condition on that column to {prefix}select"
    if with_response:
        remedy = f"'{KEY}: true' to {prefix}calibration"
    return (
        f"{catalogue.paths[0]} holds sheared copies of its galaxies, from metadetection or metacalibration: "
        f"its column '{column}' has the steps {', '.join(steps)}. Only the unsheared rows are measured"
        f"{', with the response that the others give' * with_response}. Add {remedy} to settle it."
    )


def unused_copies_warning(
    catalogue: Catalogue, evidence: Evidence, redshifts: RedshiftSettings, sample: SampleSummary, shared: bool
) -> str | None:
    """A warning if no response is given, though the catalogue has sheared copies that show it is not 1."""
    section = catalogue.rules.section
    if section.values.get("calibration", {}) is None:
        return None
    if section.section("calibration").values.keys() & {"R", "R11", "e_rms", KEY}:
        return None
    if sum(bool(evidence.get(("rows", step))) for step in STEPS) < 2 and not has_named_copies(catalogue):
        return None
    found = ""
    with suppress(InputError):  # copies that cannot be read still show that a response is needed
        response = measure_response(copy_readers(catalogue, quiet=True), redshifts, sample, shared)
        record = response.record(response.basis.z)
        if abs(record["mean"] - 1) < _NEGLIGIBLE:
            return None
        found = f", which give a shear response of {record['mean']:.3f} +- {record['error']:.3f}"
    return (
        f"{catalogue.paths[0]} holds sheared copies of its galaxies{found}, but no response is applied. Add "
        f"'{KEY}: true' to {section.prefix}calibration, or '{KEY}: false' if the shapes are calibrated."
    )


def crowding_warning(chunks: Iterable[Galaxies], number: int) -> str | None:
    """A cause of failing B modes, if many of these `number` galaxies share their position with another."""
    mine, total = RepeatCounter(), RepeatCounter()
    with parallel.together():
        for galaxies in chunks:
            mine.add(position_digests(galaxies))
    for counter in parallel.gather(mine):
        for found in counter.held:
            total.add(found, counter.halvings)
    if (share := total.count / number) < _CROWDED:
        return None
    return (
        f"BB fails its null test, and {share:.0%} of the galaxies lie within an arcsecond of an earlier one. "
        "If they are sheared copies from metadetection or metacalibration, or were measured twice, their "
        "shared shape noise passes for signal. Keep one copy of each with catalogue.select, or describe the "
        f"copies in catalogue.calibration.{KEY}."
    )
