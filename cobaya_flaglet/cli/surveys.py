"""The subcommands that make and describe catalogues and data files."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import cobaya_flaglet
from cobaya_flaglet.cli.arguments import add_command, say
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.files import all_or_none, atomic_path, check_writable

_PACKAGE = Path(cobaya_flaglet.__file__).parent


def register(commands: Any) -> None:
    add_command(commands, example, "DIR").add_argument(
        "-f", "--force", action="store_true", help="overwrite files"
    )
    add_command(commands, simulate, "survey.yaml", "cat.fits").add_argument(
        "--seed", type=int, help="replaces simulation.seed"
    )
    add_command(commands, measure, "survey.yaml", "data.h5")
    add_command(commands, forecast, "survey.yaml", "data.h5")
    add_command(commands, info, "data.h5")
    parser = add_command(commands, mocks, "survey.yaml")
    parser.add_argument(
        "--like", metavar="data.h5", required=True, help="the data file whose statistic to use"
    )
    parser.add_argument(
        "-o", "--output", metavar="DIR", required=True, help="the folder; a batch there resumes"
    )
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("-n", "--number", type=int, help="how many to simulate")
    which.add_argument("--catalogues", nargs="+", metavar="FILE", help="your own mock catalogues")


def example(arguments: Namespace) -> None:
    """Copy the example's data/ and yaml_examples/ into a folder."""
    if parallel.rank():
        return
    # A wheel carries them inside the package; in a checkout they stand beside it.
    root = _PACKAGE / "_example" if (_PACKAGE / "_example").is_dir() else _PACKAGE.parent
    files = [
        path for pattern in ("data/*.h5", "data/*.yaml", "yaml_examples/*") for path in root.glob(pattern)
    ]
    copies = {file: Path(arguments.source) / file.relative_to(root) for file in files if file.is_file()}
    for copy in copies.values():
        check_writable(copy, arguments.force)
    with all_or_none():
        for file, copy in copies.items():
            with atomic_path(copy, arguments.force) as partial:
                partial.write_bytes(file.read_bytes())
    say(f"Wrote the example. Try:\n  cd {arguments.source}\n  cobaya-run yaml_examples/evaluate.yaml")


def simulate(arguments: Namespace) -> None:
    """Simulate a catalogue of the survey that a survey file plans."""
    with parallel.together():
        if parallel.rank() == 0:
            rows = cobaya_flaglet.simulate(
                arguments.source, arguments.output, seed=arguments.seed, overwrite=arguments.force
            )
            say(f"Wrote {rows:,} simulated galaxies to {arguments.output}.")


def _camb_line() -> str:
    import camb

    return f"The fiducial model is from CAMB {camb.__version__}, in {Path(camb.__file__).parent}."


def _make_data_file(maker: str, arguments: Namespace) -> None:
    with parallel.together():
        check_writable(arguments.output, arguments.force)
    from cobaya_flaglet.cli.summary import goodness_lines, sample_lines

    data = getattr(cobaya_flaglet, maker)(arguments.source)
    with parallel.together():
        if parallel.rank() == 0:
            data.save(arguments.output, arguments.force)
            wrote = f"Wrote {data.values.size} EE elements to {arguments.output}."
            say("\n".join([_camb_line(), *sample_lines(data), wrote, *goodness_lines(data)]))


def measure(arguments: Namespace) -> None:
    """Measure the data vector and covariance of a catalogue, or of a simulation's shells."""
    _make_data_file("measure", arguments)


def forecast(arguments: Namespace) -> None:
    """Make the noise-free data vector of a planned survey."""
    _make_data_file("forecast", arguments)


def info(arguments: Namespace) -> None:
    """Describe a data file: its galaxies, scales, null tests and settings."""
    from cobaya_flaglet.cli.summary import description_lines

    say("\n".join(description_lines(cobaya_flaglet.DataVector.load(arguments.source))))


def mocks(arguments: Namespace) -> None:
    """Measure many mocks as a data file was measured, for a covariance."""
    like = cobaya_flaglet.DataVector.load(arguments.like)
    paths = cobaya_flaglet.measure_mocks(
        arguments.source, like, arguments.output, arguments.catalogues or arguments.number
    )
    say(f"{arguments.output} holds {len(paths)} mocks. Give it to the likelihood as `mocks`.")
