"""The Fisher forecast of a run file, and the object that holds its results."""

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
    """A Fisher forecast: the Gaussian approximation of a posterior about a reference point.

    `fisher_forecast` and `compare_with_tomography` make these. Print one to see its table of errors.

    Attributes
    ----------
    names : list of str
        The sampled parameters.
    matrix : ndarray
        The Fisher matrix, including the priors, as [parameter, parameter] in the order of `names`.
    centre : dict
        The reference value of each parameter, whether sampled or derived.
    errors : dict
        The marginalised standard deviation of each parameter in `centre`. It is infinite if the parameter
        takes part in an unconstrained direction.
    bias : dict
        The shift of each parameter's best fit from its reference value, to first order in the difference
        between the data and the prediction. It is NaN where the error is infinite.
    step_changes : dict
        The fractional change of each error when the steps of all the derivatives are halved.
    steps : dict
        The full finite-difference step of each sampled parameter.
    chi2 : float
        The chi-squared of the flaglet data at the reference point.
    unconstrained : list of dict
        The directions that nothing constrains. Each gives the amounts by which its parameters move together.
    warnings : list of str
        Any reasons to doubt the numbers.
    """

    def save(self, prefix: PathLike, overwrite: bool = False, *, plot: Sequence[str] = ()) -> None:
        """Write the table of errors, the triangle plot and the covariance of the sampled parameters.

        Parameters
        ----------
        prefix : str or path
            The files are named PREFIX.errors.txt, PREFIX.triangle.pdf and PREFIX.covmat.
        overwrite : bool
            Whether to replace files that already exist.
        plot : sequence of str
            The parameters of the triangle plot. By default it shows the first eight sampled ones that do not
            belong to a single slice, and then `omegam` and `S8`.
        """
        report.save(self, prefix, overwrite, plot)

    def __str__(self) -> str:
        return report.table(self)


@parallel.together()
def fisher_forecast(
    run: RunLike, *, steps: Mapping[str, float] | None = None, workers: int | None = 1
) -> FisherForecast:
    """Compute the Fisher forecast of a Cobaya run.

    The derivatives are taken at each sampled parameter's `ref`. Gaussian priors and the run's other
    likelihoods are included.

    Parameters
    ----------
    run : str, path or mapping
        The path of a run file, or a dictionary with the same keys.
    steps : mapping, optional
        The finite-difference steps of any parameters whose default steps are not suitable.
    workers : int or None
        The number of processes that share the runs of the Boltzmann code, or None for one per core. A script
        that uses more than one needs ``if __name__ == "__main__":``. Under MPI the ranks share them instead.

    Returns
    -------
    FisherForecast
        The errors, the biases and the Fisher matrix.

    Examples
    --------
    >>> from cobaya_flaglet import fisher_forecast
    >>> run = {
    ...     "likelihood": {
    ...         "cobaya_flaglet.FlagletLikelihood": {"data_file": "data/example.h5", "theory_k_max": 2}
    ...     },
    ...     "theory": {"camb": None},
    ...     "params": {
    ...         **{"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "ns": 0.965, "As": 2.1e-9},
    ...         "A_IA": {"prior": {"min": -5, "max": 5}, "ref": 0.5},
    ...         "m_1": {"prior": {"dist": "norm", "loc": 0, "scale": 0.1}},
    ...     },
    ... }
    >>> result = fisher_forecast(run)
    >>> result.names
    ['A_IA', 'm_1']
    >>> result.fixing("m_1").errors["A_IA"] < result.errors["A_IA"]
    True
    """
    forecast = FisherForecast(expand(load_run(run), run_name(run), steps, workers))
    for warning in forecast.warnings:
        logger.warning(warning)
    return forecast
