"""The subcommands that turn a data file into figures, and into other formats."""

import logging
from argparse import Namespace
from collections.abc import Callable, Iterable
from functools import partial
from importlib.util import find_spec
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import cobaya_flaglet
from cobaya_flaglet.cli.arguments import add_command, assignments, number_or_text, say
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import all_or_none, atomic_path, check_writable

logger = logging.getLogger(__name__)

_FIGURES = (
    "data",
    "pairs",
    "residuals",
    "null_tests",
    "templates",
    "correlation",
    "covariance_terms",
    "cl_kk",
    "k_response",
)
_FORMATS = ("png", "pdf", "svg")
_DPI = 200


def register(commands: Any) -> None:
    figures, tables = (add_command(commands, run, "data.h5") for run in (plot, export))
    for parser, what in (
        (figures, "a folder (default: NAME_plots), a .pdf for all figures, or a .png or .svg for one"),
        (tables, "a .sacc or .fits (SACC), or a .csv or .txt (default: NAME.sacc and NAME.csv)"),
    ):
        parser.add_argument("-o", "--output", metavar="PATH", help=what)
        parser.add_argument("-f", "--force", action="store_true", help="overwrite files that exist")
    figures.add_argument(
        "--at",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="parameters of the prediction that differ from the fiducial ones",
    )
    figures.add_argument(
        "--figures", nargs="+", choices=_FIGURES, metavar="NAME", help=f"any of {', '.join(_FIGURES)}"
    )
    figures.add_argument("--format", choices=_FORMATS, default="png", help="of the files in a folder")
    tables.add_argument(
        "--mode",
        type=str.upper,
        choices=("EE", "BB", "EB"),
        default="EE",
        help="which part to write (default: EE)",
    )


def _parameters(words: list[str]) -> dict[str, Any]:
    """Numbers, or text for CAMB's named models."""
    given = assignments("at", words, "parameter", "sigma8=0.8")
    return {name: number_or_text(value) for name, value in given.items()}


def _figures(data: Any, names: list[str], params: dict[str, Any]) -> dict[str, Callable[[], Any]]:
    """What draws each figure, by the name of its file."""
    from cobaya_flaglet import plots
    from cobaya_flaglet.plots.plotted_model import PlottedModel

    point, observables = PlottedModel(data, params), data.model.statistic.observables
    makers: dict[str, Callable[[], Any]] = {}
    for name in names:
        draw = partial(getattr(plots, f"plot_{name}"), data)
        if name == "pairs" and len(observables) > 1:
            for pair in combinations_with_replacement(observables, 2):
                makers["_".join([name, *pair])] = partial(draw, point, pair)
        else:
            makers[name] = partial(draw, point) if name in ("data", "pairs", "residuals", "cl_kk") else draw
    return makers


def _drawn(makers: dict[str, Callable[[], Any]]) -> Iterable[Callable[[], Any]]:
    return parallel.progress(makers.values(), "Drawing", unit="figure")


def plot(arguments: Namespace) -> None:
    """Draw a data file against a prediction: values, residuals, null tests, correlations and C_l(k, k')."""
    from matplotlib.backends.backend_pdf import PdfPages

    if parallel.rank():
        return
    params, data = _parameters(arguments.at), cobaya_flaglet.DataVector.load(arguments.source)
    output = Path(arguments.output or f"{Path(arguments.source).stem}_plots")
    ending = "" if output.is_dir() else output.suffix[1:].lower()
    has = {
        "null_tests": len(data.measurements) > 1,
        "covariance_terms": len(data.covariance_terms) > 1,
        "templates": "templates" in data.record,
    }
    every = [name for name in _FIGURES if has.get(name, True)]
    one_image = ending in _FORMATS and ending != "pdf"
    if arguments.figures and "null_tests" in arguments.figures:
        data.measurement("BB")
    makers = _figures(data, arguments.figures or (["data"] if one_image else every), params)
    if one_image and len(makers) > 1:
        raise InputError(f"{output} can hold one figure, not {', '.join(makers)}. Give a folder or a .pdf.")
    if ending == "pdf":
        with atomic_path(output, arguments.force) as hidden, PdfPages(hidden) as pages:
            for make in _drawn(makers):
                pages.savefig(make(), dpi=_DPI)
    else:
        if not one_image and (output.is_file() or ending.isalpha()):
            raise InputError(f"{output} is no folder, and does not end in .pdf, .png or .svg. Rename it.")
        paths = [output if one_image else output / f"{name}.{arguments.format}" for name in makers]
        for path in paths:
            check_writable(path, arguments.force)
        with all_or_none():
            for path, make in zip(paths, _drawn(makers), strict=True):
                with atomic_path(path, arguments.force) as hidden:
                    make().savefig(hidden, dpi=_DPI)
    say(f"Wrote to {output}{', from BLINDED data' * data.blinded}: {', '.join(makers)}.")


def export(arguments: Namespace) -> None:
    """Write a data file's values, labels and covariance as SACC or as a plain table."""
    from cobaya_flaglet.export import write, written_paths

    if parallel.rank():
        return
    data = cobaya_flaglet.DataVector.load(arguments.source)
    stem = Path(arguments.source).stem + ("" if arguments.mode == "EE" else f"_{arguments.mode}")
    outputs = [arguments.output] if arguments.output else [f"{stem}.sacc", f"{stem}.csv"]
    if not arguments.output and not find_spec("sacc"):
        logger.warning("Writing the table alone. For SACC too: pip install 'cobaya-flaglet[sacc]'.")
        del outputs[0]
    for path in (path for output in outputs for path in written_paths(output)):
        check_writable(path, arguments.force)
    with all_or_none():
        paths = [path for output in outputs for path in write(data, output, arguments.mode, arguments.force)]
    size = data.measurement(arguments.mode).values.size
    what = "BLINDED " * data.blinded + arguments.mode
    say(f"Wrote {size} {what} elements and their covariance: {', '.join(map(str, paths))}.")
