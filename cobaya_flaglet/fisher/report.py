"""Forecasts as tables, and as the files of an output prefix."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from cobaya_flaglet.fisher.gaussian_posterior import GaussianPosterior, worst_change
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike, atomic_path, check_writable

FORECAST_FILES = (".covmat", ".errors.txt", ".triangle.pdf")
COMPARISON_FILES = FORECAST_FILES[1:]

_NOTICEABLE_CHI2 = 0.01


def output_paths(prefix: PathLike, endings: Sequence[str], overwrite: bool) -> list[Path]:
    """The paths of a prefix's files. All are checked first, so that none is written unless all can be."""
    if str(prefix).endswith(("/", "\\")) or Path(prefix).name in ("", ".."):
        raise InputError(f"The prefix '{prefix}' is a folder. Add a name, as in {Path(prefix) / 'forecast'}.")
    return [check_writable(f"{prefix}{ending}", overwrite) for ending in endings]


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    ]


def _cell(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"


def table(forecast: GaussianPosterior) -> str:
    """The errors, with the biases if the data are not the prediction at the reference point."""
    biased = forecast.chi2 > _NOTICEABLE_CHI2
    rows = [["parameter", "ref", "error", *["bias", "bias/error"] * biased, "step", "step halved"]]
    for name, centre in forecast.centre.items():
        error, bias = forecast.errors[name], forecast.bias[name]
        rows.append(
            [name, f"{centre:.5g}", f"{error:.4g}"]
            + [_cell(bias, "+.3g"), _cell(bias / error, "+.2f")] * biased
            + [f"{forecast.steps[name]:.3g}" if name in forecast.steps else "derived"]
            + [_cell(forecast.step_changes[name], "+.2%")]
        )
    lines = [*_aligned(rows), ""]
    if pair := forecast.dark_energy:
        lines.append(f"Figure of merit of {' and '.join(pair)}: {forecast.figure_of_merit():.4g}")
    if forecast.expansion.residuals:
        lines.append(f"Chi-squared of the flaglet data at the refs: {forecast.chi2:.4g}")
    if forecast.expansion.blinded:
        lines.append("BLINDED: the biases and that chi-squared are those of shifted data.")
    return "\n".join(lines).rstrip()


def comparison_table(forecasts: Mapping[str, GaussianPosterior]) -> str:
    """A column of errors for each forecast. They share their parameters."""
    every = list(forecasts.values())
    rows = [["error of", *forecasts]]
    rows += [[name, *(f"{one.errors[name]:.4g}" for one in every)] for name in every[0].centre]
    if "S8" in every[0].centre and max(one.chi2 for one in every) > _NOTICEABLE_CHI2:
        rows.append(["S8 bias/error", *(_cell(one.bias["S8"] / one.errors["S8"], "+.2f") for one in every)])
    if every[0].dark_energy:
        merits = [one.figure_of_merit() for one in every]
        rows.append(["figure of merit", *(f"{merit:.4g}" for merit in merits)])
        rows.append(["first over this", *(f"{merits[0] / merit:.3f}" if merit else "-" for merit in merits)])
    rows.append(["data points", *(str(sum(map(len, one.expansion.residuals.values()))) for one in every)])
    rows.append(["steps halved", *(f"{worst_change(one)[1]:.2%}" for one in every)])
    return "\n".join(_aligned(rows))


def _write(
    forecasts: Mapping[str, GaussianPosterior],
    text: str,
    paths: list[Path],
    overwrite: bool,
    plot: Sequence[str],
) -> None:
    from cobaya_flaglet.fisher.triangle import triangle

    notes = [f"{label}: {note}".lstrip(": ") for label, one in forecasts.items() for note in one.warnings]
    with atomic_path(paths[1], overwrite) as partial:
        triangle(forecasts, partial, plot)
    with atomic_path(paths[0], overwrite) as partial:
        partial.write_text("\n".join([text, *(f"Warning: {note}" for note in notes), ""]), "utf-8")


def save(forecast: GaussianPosterior, prefix: PathLike, overwrite: bool, plot: Sequence[str]) -> None:
    with parallel.together():
        if parallel.rank() == 0:
            covmat, *paths = output_paths(prefix, FORECAST_FILES, overwrite)
            _write({"": forecast}, table(forecast), paths, overwrite, plot)
            with atomic_path(covmat, overwrite) as partial:
                np.savetxt(partial, forecast.proposal, header=" ".join(forecast.names), encoding="utf-8")


def save_comparison(
    forecasts: Mapping[str, GaussianPosterior], prefix: PathLike, overwrite: bool, plot: Sequence[str]
) -> None:
    with parallel.together():
        if parallel.rank() == 0:
            paths = output_paths(prefix, COMPARISON_FILES, overwrite)
            _write(forecasts, comparison_table(forecasts), paths, overwrite, plot)
