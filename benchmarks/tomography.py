"""The figure of merit of LSST Y10 against P, the angular dilation and the number of tomographic bins.

    python -m benchmarks.tomography [PICTURE]

The survey and the parameters are those of yaml_examples/. To them are added a shear bias and a redshift shift
in each of the five slices, and a factor on the photo-z width, which are then fixed or marginalised.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from benchmarks.fisher import RUN, SURVEY, print_cost
from cobaya_flaglet import compare_with_tomography
from cobaya_flaglet.fisher.posterior import worst_change
from cobaya_flaglet.inference.run_file import load_run

BINS, MODES, DILATIONS = (5, 10, 20), (4, 6, 8, 12, 16), (3, 2, 1.25)
SLICE_REDSHIFTS = (0.3, 0.6, 0.9, 1.3, 2.1)
CALIBRATION = {
    **{f"m_{i}": (0, 0.003) for i in range(1, 6)},
    **{f"dz_{i}": (0, 0.001 * (1 + z)) for i, z in enumerate(SLICE_REDSHIFTS, 1)},
    "photoz_scale": (1, 0.06),
}
LOOSER = 10


def merits(result):
    """With the calibration known, marginalised, and marginalised under looser priors."""
    change = [
        (LOOSER**-2 - 1) / CALIBRATION[name][1] ** 2 if name in CALIBRATION else 0 for name in result.names
    ]
    pair = np.ix_(*[[result.names.index("w"), result.names.index("wa")]] * 2)
    looser = np.linalg.det(np.linalg.inv(result.matrix + np.diag(change))[pair]) ** -0.5
    return result.fixing(*CALIBRATION).figure_of_merit(), result.figure_of_merit(), looser


def draw(table, path):
    figure = Figure(figsize=(7.5, 2.9), layout="constrained")
    titles = ("calibration known", "marginalised", f"priors {LOOSER} times as wide")
    for column, axes in enumerate(figure.subplots(1, 3, sharey=True)):
        axes.plot(MODES, [table[f"P={P}"][column] for P in MODES], "o-", color="#0072b2", label="flaglets")
        axes.plot(
            BINS, [table[f"bins={n}"][column] for n in BINS], "s--", color="#d55e00", label="tomography"
        )
        axes.set(title=titles[column], xlabel="radial modes or bins", xticks=range(4, 21, 4))
    figure.axes[0].set(ylabel="$w_0$-$w_a$ figure of merit", ylim=(0, None))
    figure.axes[0].legend(frameon=False, loc="lower right")
    figure.savefig(path, dpi=110)


def main():
    run = load_run(RUN)
    for name, (mean, sigma) in CALIBRATION.items():
        run["params"][name] = {"prior": {"dist": "norm", "loc": mean, "scale": sigma}}
    results = compare_with_tomography(SURVEY, run, BINS, P=MODES, lam=DILATIONS, workers=None)
    table = {label: merits(result) for label, result in results.items()}
    print("Figure of merit, and its ratio to that of 10 bins")
    print(f"{'':10}{'known':>14}{'marginalised':>14}{f'{LOOSER} x priors':>14}{'steps halved':>14}")
    for label, row in table.items():
        cells = "".join(
            f"{ours:8.1f}{ours / ten:6.2f}" for ours, ten in zip(row, table["bins=10"], strict=True)
        )
        print(f"{label:10}{cells}{worst_change(results[label])[1]:14.2%}")
    if sys.argv[1:]:
        draw(table, sys.argv[1])
    print_cost()


if __name__ == "__main__":
    main()
