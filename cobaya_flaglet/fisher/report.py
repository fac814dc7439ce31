"""Forecasts as tables, and as the files of an output prefix."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cobaya_flaglet import parallel
from cobaya_flaglet.errors import InputError
from cobaya_flaglet.files import PathLike, atomic_path, check_writable

if TYPE_CHECKING:
    from cobaya_flaglet.fisher.result import FisherForecast

FORECAST_FILES = (".covmat", ".errors.txt", ".triangle.pdf")
COMPARISON_FILES = FORECAST_FILES[1:]

_NOTICEABLE_CHI2 = 0.01


def output_paths(prefix: PathLike, endings: Sequence[str], overwrite: bool) -> list[Path]:
    """The files of a prefix. None is written unless all can be."""
    if str(prefix).endswith(("/", "\\")) or Path(prefix).name in ("", ".."):
        raise InputError(f"The prefix '{prefix}' is a folder. Add a name, as in {Path(prefix) / 'forecast'}.")
    return [check_writable(f"{prefix}{ending}", overwrite) for ending in endings]


def direction(moves: Mapping[str, float]) -> str:
    if len(moves) == 1:
        return next(iter(moves))
    return f"the direction ({', '.join(moves)}) = ({', '.join(f'{move:.3g}' for move in moves.values())})"


def worst_change(forecast: "FisherForecast") -> tuple[str, float]:
    """The parameter whose error moves most when the steps are halved, and by how much."""
    changes = {name: abs(np.nan_to_num(change)) for name, change in forecast.step_changes.items()}
    return max(changes.items(), key=lambda item: item[1])


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    ]


def _cell(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"


def table(forecast: "FisherForecast") -> str:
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
    if pair := forecast._dark_energy:
        lines.append(f"Figure of merit of {' and '.join(pair)}: {forecast.figure_of_merit():.4g}")
    if forecast._expansion.residuals:
        lines.append(f"Chi-squared of the flaglet data at the refs: {forecast.chi2:.4g}")
    return "\n".join(lines).rstrip()


def comparison_table(forecasts: Mapping[str, "FisherForecast"]) -> str:
    """A column of errors for each forecast. They share their parameters."""
    every = list(forecasts.values())
    rows = [["error of", *forecasts]]
    rows += [[name, *(f"{one.errors[name]:.4g}" for one in every)] for name in every[0].centre]
    if "S8" in every[0].centre and max(one.chi2 for one in every) > _NOTICEABLE_CHI2:
        rows.append(["S8 bias/error", *(_cell(one.bias["S8"] / one.errors["S8"], "+.2f") for one in every)])
    if every[0]._dark_energy:
        merits = [one.figure_of_merit() for one in every]
        rows.append(["figure of merit", *(f"{merit:.4g}" for merit in merits)])
        rows.append(["first over this", *(f"{merits[0] / merit:.3f}" if merit else "-" for merit in merits)])
    rows.append(["data points", *(str(sum(map(len, one._expansion.residuals.values()))) for one in every)])
    rows.append(["steps halved", *(f"{worst_change(one)[1]:.2%}" for one in every)])
    return "\n".join(_aligned(rows))


def _write(
    forecasts: Mapping[str, "FisherForecast"],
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


def save(forecast: "FisherForecast", prefix: PathLike, overwrite: bool, plot: Sequence[str]) -> None:
    with parallel.together():
        if parallel.rank() == 0:
            covmat, *paths = output_paths(prefix, FORECAST_FILES, overwrite)
            _write({"": forecast}, table(forecast), paths, overwrite, plot)
            with atomic_path(covmat, overwrite) as partial:
                np.savetxt(partial, forecast._proposal, header=" ".join(forecast.names), encoding="utf-8")


def save_comparison(
    forecasts: Mapping[str, "FisherForecast"], prefix: PathLike, overwrite: bool, plot: Sequence[str]
) -> None:
    with parallel.together():
        if parallel.rank() == 0:
            paths = output_paths(prefix, COMPARISON_FILES, overwrite)
            _write(forecasts, comparison_table(forecasts), paths, overwrite, plot)
