"""The `redshifts` section of a survey file."""

from dataclasses import asdict, dataclass

import numpy as np

from cobaya_flaglet.conventions.slices import EDGE_TOLERANCE, slice_index
from cobaya_flaglet.inputs.nz.calibration_sample import read_calibration_sample
from cobaya_flaglet.inputs.nz.distributions import read_distributions
from cobaya_flaglet.lensing.redshifts import (
    Z_STEP,
    GaussianRedshifts,
    RedshiftModel,
    ScatteredRedshifts,
    TabulatedRedshifts,
    calibrated_redshifts,
)
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.planned_nz import MAX_REDSHIFT, read_nz
from cobaya_flaglet.survey.redshift_histogram import RedshiftHistogram
from cobaya_flaglet.survey.survey_presets import SURVEY_PRESETS
from cobaya_flaglet.survey.true_nz import ObservedCounts, infer_true_nz, misfit

_GAUSSIAN_KEYS = ("photoz_sigma", "photoz_bias", "outlier_fraction", "outlier_sigma", "outlier_bias")
_SCATTERS = ("about_true", "about_observed")
_LARGEST_MISFIT = 0.1
_FEWEST_CALIBRATORS = 20
_FARTHEST_CALIBRATOR = 0.15  # from a galaxy, in ln(1 + z_obs)


@dataclass(frozen=True, eq=False)
class RedshiftSettings:
    """The survey file's model of the redshift errors, p(z | z_obs), and the edges of its slices.

    If the scatter is `about_true`, `model` holds the errors alone, and `model_for` adds the true n(z).
    `labels` lists the bins' labels if the catalogue has those in place of redshifts. `calibrators` holds the
    observed redshifts, true redshifts and weights of any calibration sample.
    """

    section: Section
    model: RedshiftModel
    edges: Real
    labels: Real | None
    calibrators: tuple[Real, Real, Real] | None = None

    @classmethod
    def read(cls, section: Section) -> "RedshiftSettings":
        section.allow(*_GAUSSIAN_KEYS, "scatter", "slices", "labels", "table", "calibration")
        kinds = [key for key in ("table", "calibration") if key in section]
        kinds += [key for key in _GAUSSIAN_KEYS if key in section][:1]
        if len(kinds) > 1:
            raise section.error(kinds[0], f"and {kinds[1]} are two models of the same thing. Keep one.")
        if section.choice("scatter", _SCATTERS, None) and {"table", "calibration"} & {*kinds}:
            raise section.error("scatter", f"belongs to photoz_sigma, and not to a {kinds[0]}. Remove it.")
        edges, labels = np.array([0.0, MAX_REDSHIFT]), None
        if "labels" in section:
            if "slices" in section or "table" not in section:
                raise section.error("labels", "replaces `slices`, and needs a `table` with each bin's n(z).")
            labels = np.array(section.numbers("labels"))
            if labels.size > 1:
                section.edges("labels")
            edges = np.concatenate([[labels[0] - 0.5], (labels[1:] + labels[:-1]) / 2, [labels[-1] + 0.5]])
        elif "slices" in section:
            edges = np.array(section.edges("slices"))
        if "calibration" in section:
            calibrators = read_calibration_sample(section.section("calibration"))
            return cls(section, calibrated_redshifts(*calibrators, slices=edges), edges, labels, calibrators)
        return cls(section, _read_model(section, edges), edges, labels)

    @property
    def slices(self) -> int:
        return self.edges.size - 1

    @property
    def one_bin(self) -> bool:
        """Whether one n(z) is all that is known, so that the catalogue needs no redshifts."""
        return "table" in self.section and "slices" not in self.section and self.labels is None

    @property
    def about_true(self) -> bool:
        """Whether the observed redshifts scatter about the true ones. This is false for exact redshifts."""
        chosen = self.section.choice("scatter", _SCATTERS, None)
        return chosen == "about_true" and self._scattered

    @property
    def _scattered(self) -> bool:
        return isinstance(self.model, GaussianRedshifts) and self.model != GaussianRedshifts()

    @property
    def slice_redshifts(self) -> Real | None:
        """The mean true redshift of each slice, if nothing is known of galaxies but their slice."""
        model = self.model
        return model.means if isinstance(model, TabulatedRedshifts) and not model.relative else None

    def nominal(self, z_obs: Real) -> Real:
        """Return the redshifts to show: `z_obs`, or the slices' mean redshifts if only the slice is known."""
        means = self.slice_redshifts
        return z_obs if means is None else means[slice_index(self.edges, z_obs)]

    def with_true_nz(self, edges: Real, shares: Real) -> ScatteredRedshifts:
        assert isinstance(self.model, GaussianRedshifts)
        return ScatteredRedshifts(**asdict(self.model), edges=edges, shares=shares)

    def model_for(self, survey: Section, histogram: RedshiftHistogram) -> RedshiftModel:
        """Return p(z | z_obs) for this sample.

        Under `about_true`, the true n(z) is taken from the `survey` file, or else is inferred from the
        histogram. A preset's n(z) is only in round numbers, so it is used only if it does describe the
        sample.
        """
        if self.calibrators:
            return self._calibrated(histogram, *self.calibrators)
        if not self.about_true:
            return self.model
        counts, nz = ObservedCounts.of(histogram), survey.section("galaxies").section("nz")
        if nz.values:
            given = self.with_true_nz(*read_nz(nz))
            preset = SURVEY_PRESETS.get(survey.get("preset", ""))
            if not preset or nz.values != preset["galaxies"]["nz"] or misfit(given, counts) < 0.01:
                return given
        if counts.low.size < 5:
            raise self.section.error(
                "scatter",
                "is about_true, but the observed redshifts are too few, or too coarsely rounded, to infer "
                "the true n(z) from. Give that as galaxies.nz.",
            )
        assert isinstance(self.model, GaussianRedshifts)
        return self.with_true_nz(*infer_true_nz(self.model, counts))

    def _calibrated(
        self, histogram: RedshiftHistogram, z_obs: Real, z_true: Real, weight: Real
    ) -> RedshiftModel:
        """Build p(z | z_obs) from the calibrators that lie within the sample's range of observed redshift."""
        low = Z_STEP * (np.ceil((histogram.z.min() - EDGE_TOLERANCE) / Z_STEP) - 1)
        high = Z_STEP * np.ceil((histogram.z_farthest - EDGE_TOLERANCE) / Z_STEP)
        alike = (z_obs > low + EDGE_TOLERANCE) & (z_obs <= high + EDGE_TOLERANCE)
        alike |= alike.sum() < _FEWEST_CALIBRATORS
        return calibrated_redshifts(
            z_obs[alike], z_true[alike], weight[alike], slices=self.edges, z_obs_max=high
        )

    def warnings(self, histogram: RedshiftHistogram, model: RedshiftModel) -> list[str]:
        """Return any warnings about the redshifts of a measured sample. `model` comes from `model_for`."""
        if self._scattered and "scatter" not in self.section:
            return [
                "redshifts.scatter is not set, so true redshifts are taken to scatter about the observed "
                "ones. If yours scatter about the true ones, as in GLASS and most simulations, S8 can be off "
                "by several sigma. Set it to about_true or about_observed."
            ]
        if not isinstance(model, ScatteredRedshifts):
            return []
        if (found := misfit(model, ObservedCounts.of(histogram))) > _LARGEST_MISFIT:
            return [
                f"The histogram of observed redshifts is {found:.0%} off what the true n(z) and its scatter "
                "would give. Check photoz_sigma, the outliers and any galaxies.nz, or use a calibration "
                "sample."
            ]
        return []

    def check(self, z_obs: Real, weight: Real) -> None:
        """Refuse a sample that the model does not cover. `z_obs` and `weight` describe thin cells of it."""
        span = f"{z_obs.min():.4g} to {z_obs.max():.4g}"
        if self.labels is not None and np.abs(z_obs[:, None] - self.labels).min(axis=1).max() > 1e-5:
            raise self.section.error(
                "labels",
                f"lacks some of the sample's bin labels, which run from {span}. List or deselect them.",
            )
        if z_obs.max() > MAX_REDSHIFT and self.labels is None:
            raise self.section.error(
                "", f"cannot describe a galaxy at z = {z_obs.max():.4g}. Leave it out with catalogue.select."
            )
        index = slice_index(self.edges, z_obs)
        if index.min() < 0 or index.max() >= self.slices:
            raise self.section.error(
                "slices",
                f"do not cover the sample, whose observed redshifts run from {span}. Widen them, or narrow "
                "the sample with catalogue.select (or galaxies.nz).",
            )
        if self.calibrators:
            self._check_coverage(z_obs, weight / weight.sum(), np.sort(self.calibrators[0]))

    def _check_coverage(self, z_obs: Real, share: Real, calibrated: Real) -> None:
        low, high = calibrated[[0, -1]]
        remedy = "Extend it, or narrow the sample with catalogue.select."
        if (outside := share[(z_obs < low - 0.02) | (z_obs > high + 0.02)].sum()) > 0.01:
            raise self.section.error(
                "calibration",
                f"covers observed redshifts from {low:.3g} to {high:.3g}, and {outside:.0%} of the "
                f"sample lies outside. {remedy}",
            )
        above = np.searchsorted(calibrated, z_obs)
        neighbours = calibrated[np.clip([above - 1, above], 0, calibrated.size - 1)]
        alone = np.abs(np.log1p(neighbours) - np.log1p(z_obs)).min(axis=0) > _FARTHEST_CALIBRATOR
        if share[alone].sum() > 0.01:
            low, high = neighbours[:, np.argmax(share * alone)]
            raise self.section.error(
                "calibration",
                f"has no galaxy with an observed redshift between {low:.3g} and {high:.3g}, and "
                f"{share[alone].sum():.0%} of the sample lies far from any calibrator. {remedy}",
            )


def _read_model(section: Section, edges: Real) -> RedshiftModel:
    if "table" in section:
        z_edges, table = read_distributions(section.section("table"))
        if len(table) != edges.size - 1:
            raise section.error(
                "table",
                f"holds {len(table)} distributions, for {edges.size - 1} slices. Give their edges in "
                "observed redshift as `slices`, or the bins' `labels`, or choose the table's `columns`.",
            )
        return TabulatedRedshifts(edges, z_edges, table)
    if "photoz_sigma" not in section:
        raise section.error(
            "",
            "needs photoz_sigma (0 for exact redshifts), a table of n(z) or a calibration sample. Add one.",
        )
    fraction = section.number("outlier_fraction", 0.0, at_least=0, below=1)
    if fraction and "outlier_sigma" not in section:
        raise section.error("outlier_sigma", "is missing. Give the outliers' scatter, in units of 1 + z.")
    return GaussianRedshifts(
        section.number("photoz_sigma", at_least=0, at_most=0.5),
        section.number("photoz_bias", 0.0, above=-0.5, below=0.5),
        fraction,
        section.number("outlier_sigma", 0.0, at_least=0, at_most=1),
        section.number("outlier_bias", 0.0, above=-1, below=1),
    )
