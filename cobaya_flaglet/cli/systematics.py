"""The subcommands that look for systematics in blinded data, and the one that lifts the blind."""

from argparse import Namespace
from typing import Any

import cobaya_flaglet
from cobaya_flaglet.cli.arguments import add_command, assignments, number_or_text, say
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import atomic_path, check_writable


def register(commands: Any) -> None:
    parser = add_command(commands, split, "data.h5")
    for name, example in (("first", "r_max=2000"), ("second", "r_min=2000 angular_scales=[9,10]")):
        parser.add_argument(
            f"--{name}", nargs="+", metavar="CUT=VALUE", help=f"the likelihood's cuts, as in {example}"
        )
    parser.add_argument(
        "--free", nargs="*", metavar="NAME", help="fitted to both parts (default: sigma8 omch2 A_IA)"
    )
    parser.add_argument(
        "--marginalise", metavar="run.yaml", help="a run file whose `marginalise` counts in the errors"
    )
    add_command(commands, bmodes, "survey.yaml", "plot.png")
    add_command(commands, unblind, "data.h5", "open.h5").add_argument(
        "--key-file", metavar="key.txt", required=True, help="the key that blinded it"
    )


def _cuts(option: str, words: list[str]) -> dict[str, Any]:
    """Numbers, names, or lists of them between commas."""
    cuts: dict[str, Any] = {}
    for name, value in assignments(option, words, "cut", "r_max=2000").items():
        items = [number_or_text(item.strip()) for item in value.strip("[]").split(",")]
        cuts[name] = items if len(items) > 1 else items[0]
    return cuts


def _marginalised(run: str) -> tuple[Any, str]:
    """The `marginalise` of a run file's likelihood, and its `prefix`."""
    from cobaya_flaglet.inference.run_file import load_run

    found = [
        (block["marginalise"], block.get("prefix") or "")
        for block in load_run(run)["likelihood"].values()
        if isinstance(block, dict) and block.get("marginalise")
    ]
    if len(found) != 1:
        raise InputError(f"{run} has {len(found)} likelihoods with `marginalise`. Give a run with one.")
    return found[0]


def split(arguments: Namespace) -> None:
    """Test whether two parts of a data vector agree: by default near and far, and large and small scales."""
    from cobaya_flaglet.cli.summary import blinding_lines, split_lines
    from cobaya_flaglet.fit.split_tests import SplitTester, usual_splits

    if parallel.rank():
        return
    if (arguments.first is None) != (arguments.second is None):
        raise InputError("A split needs both --first and --second. Give both, or neither for the usual ones.")
    data = cobaya_flaglet.DataVector.load(arguments.source)
    if not arguments.first:
        splits = usual_splits(data)
    else:
        splits = {
            "first against second": (_cuts("first", arguments.first), _cuts("second", arguments.second))
        }
    if not splits:
        raise InputError(f"{arguments.source} has one radius and one scale, so there is nothing to split.")
    marginalise, prefix = _marginalised(arguments.marginalise) if arguments.marginalise else (None, "")
    tester = SplitTester(data, arguments.free, marginalise, prefix)
    lines = [line for name, parts in splits.items() for line in split_lines(name, parts, tester(*parts))]
    say("\n".join([*blinding_lines(data), *lines]))


def bmodes(arguments: Namespace) -> None:
    """Map where on the sky, at which radius and on which scale a catalogue's B modes are."""
    from cobaya_flaglet.pipeline.b_mode_maps import BModeMaps
    from cobaya_flaglet.plots.b_modes import draw_b_modes, strongest
    from cobaya_flaglet.plots.labels import check_picture_name

    with parallel.together():
        check_writable(check_picture_name(arguments.output), arguments.force)
    maps = BModeMaps.of(arguments.source)
    if parallel.rank() == 0:
        with atomic_path(arguments.output, arguments.force) as hidden:
            draw_b_modes(maps).savefig(hidden, dpi=200)
        blinded = ["BLINDED: the maps hold B modes alone."] * maps.blinded
        say("\n".join([*blinded, strongest(maps), f"Wrote {arguments.output}."]))


def unblind(arguments: Namespace) -> None:
    """Write a blinded data file again, with the values that were measured."""
    from cobaya_flaglet.cli.summary import goodness_lines

    if parallel.rank():
        return
    check_writable(arguments.output, arguments.force)
    data = cobaya_flaglet.DataVector.load(arguments.source)
    try:
        data = cobaya_flaglet.unblind(data, arguments.key_file)
    except InputError as error:
        raise InputError(f"{arguments.source}: {error}") from None
    data.save(arguments.output, arguments.force)
    say("\n".join([f"Wrote the unblinded values to {arguments.output}.", *goodness_lines(data)]))
