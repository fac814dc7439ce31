"""The forecast that users hold: its numbers, its table and its files."""

import logging
from collections.abc import Mapping, Sequence

from cobaya_flaglet.fisher import report
from cobaya_flaglet.fisher.derivatives import expand
from cobaya_flaglet.fisher.gaussian_posterior import GaussianPosterior
from cobaya_flaglet.inference.run_file import RunLike, load_run, run_name
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.files import PathLike

logger = logging.getLogger(__name__)


class FisherForecast(GaussianPosterior):
    """The Gaussian approximation of a posterior about its reference point. `fisher_forecast` makes one.

    names          the sampled parameters, in the order of `matrix`, the Fisher matrix with the priors in it
    centre         the reference value of each parameter, derived ones included, as in the next three
    errors         marginalised; infinite for a parameter that an unconstrained direction moves
    bias           the shift of the best fit that the difference of data and prediction causes
    step_changes   the relative change of each error when every step is halved
    steps          the full step of each sampled parameter
    chi2           of the flaglet data at the reference point
    unconstrained  each unconstrained direction, as the amounts by which its parameters move together
    warnings       what to know before trusting the numbers
    """

    def save(self, prefix: PathLike, overwrite: bool = False, *, plot: Sequence[str] = ()) -> None:
        """Write PREFIX.covmat, PREFIX.errors.txt and PREFIX.triangle.pdf, which shows the names in `plot`."""
        report.save(self, prefix, overwrite, plot)

    def __str__(self) -> str:
        return report.table(self)


@parallel.together()
def fisher_forecast(
    run: RunLike, *, steps: Mapping[str, float] | None = None, workers: int | None = 1
) -> FisherForecast:
    """The forecast of a Cobaya run file, or of a mapping like one, about each sampled parameter's `ref`.

    steps    the finite-difference step of any parameters whose default will not do
    workers  how many processes share the Boltzmann calls; None for one per core. A script that asks for
             more than one needs `if __name__ == "__main__":`. Under MPI the ranks share them instead.
    """
    forecast = FisherForecast(expand(load_run(run), run_name(run), steps, workers))
    for warning in forecast.warnings:
        logger.warning(warning)
    return forecast
