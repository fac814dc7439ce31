"""The figure of merit of LSST Y10 against P, the dilation, tau and the number of tomographic bins.

    python -m benchmarks.tomography

The survey, the parameters and the errors of calibration are those of yaml_examples/. The last column also
frees HMcode's feedback, with no prior. All the analyses of a model share each call of CAMB.
`python -m benchmarks.pictures tomography` draws the picture.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib.figure import Figure

from benchmarks.baryons import FEEDBACK
from benchmarks.fisher import LIKELIHOOD, RUN, SURVEY, print_cost
from cobaya_flaglet import forecast
from cobaya_flaglet.fisher.gaussian_posterior import worst_change
from cobaya_flaglet.fisher.tomography import forecast_each
from cobaya_flaglet.inference.run_file import load_run
from cobaya_flaglet.support.settings import load_yaml

BINS, MODES = (5, 10, 20), (4, 6, 8, 12, 16)
DRAWN = [*({"bins": bins} for bins in BINS), *({"P": P} for P in MODES)]
ANALYSES = [
    *DRAWN,
    *({"P": 12, "lam": lam} for lam in (2, 1.25)),
    {"bins": 10, "lam": 1.25},
    *({"P": 12, "tau": tau} for tau in (100, 250)),
]
PRIORS = {"calibration known": 0, "marginalised": 1, "priors 10 times as wide": 10}
BARYONS = "and baryons"


def calibration(factor):
    """The example's `marginalise`, with every sigma times `factor`."""
    priors = load_yaml(RUN)["likelihood"][LIKELIHOOD]["marginalise"]
    return {key: {**prior, "sigma": factor * prior["sigma"]} for key, prior in priors.items() if factor}


def label(analysis):
    return " ".join(f"{key}={value:g}" for key, value in analysis.items())


def with_baryons(run):
    run["theory"]["camb"]["extra_args"]["halofit_version"] = FEEDBACK["halofit_version"]
    run["params"]["HMCode_logT_AGN"] = {"prior": {"min": 7, "max": 8.6}, "ref": FEEDBACK["HMCode_logT_AGN"]}
    return run


def forecasts(files, run, priors):
    """By analysis, and then by the titles of `priors`."""
    variants = {
        f"{name}: {title}": {"data_file": path, "marginalise": calibration(factor) or None}
        for name, path in files.items()
        for title, factor in priors.items()
    }
    results = forecast_each(run, str(RUN), LIKELIHOOD, variants, workers=1)
    return {name: {title: results[f"{name}: {title}"] for title in priors} for name in files}


def draw(table):
    """Each panel has its own scale, since wide priors lower the figure of merit tenfold."""
    figure = Figure(figsize=(8.6, 2.7), layout="constrained")
    titles = [*PRIORS, BARYONS]
    titles.insert(2, titles.pop())
    for title, axes in zip(titles, figure.subplots(1, 4), strict=True):
        for key, counts, style, colour, name in (
            ("P", MODES, "o-", "#0072b2", "flaglets"),
            ("bins", BINS, "s--", "#d55e00", "tomography"),
        ):
            merits = [table[f"{key}={count}"][title].figure_of_merit() for count in counts]
            axes.plot(counts, merits, style, color=colour, label=name)
        axes.set(xlabel="radial modes or bins", xticks=range(4, 21, 4), ylim=(0, 1.1 * axes.dataLim.ymax))
        axes.set_title("marginalised, and baryons" * (title == BARYONS) or title, fontsize="medium")
    figure.axes[0].set(ylabel="$w_0$-$w_a$ figure of merit")
    figure.axes[0].legend(frameon=False, loc="lower right")
    return figure


def compare(analyses):
    """The forecasts by analysis and then by column, and the size of each analysis's data vector."""
    survey, files, sizes = load_yaml(SURVEY), {}, {}
    scales = {key: survey["flaglets"][key] for key in ("ell_min", "ell_max")}
    with TemporaryDirectory() as folder:
        for analysis in analyses:
            data, name = forecast({**survey, "flaglets": scales | analysis}), label(analysis)
            files[name], sizes[name] = str(Path(folder) / f"{len(files)}.h5"), data.values.size
            data.save(files[name])
        table = forecasts(files, load_run(RUN), PRIORS)
        for name, row in forecasts(files, with_baryons(load_run(RUN)), {BARYONS: 1}).items():
            table[name] |= row
    return table, sizes


def main():
    table, sizes = compare(ANALYSES)
    print("Figure of merit (its ratio to that of 10 bins), and the error of S8")
    print(f"{'':17}{'size':>5}", *(f"{title:>23}" for title in table["bins=10"]), " steps halved")
    for name, row in table.items():
        merits = [
            (one.figure_of_merit(), table["bins=10"][key].figure_of_merit()) for key, one in row.items()
        ]
        cells = [
            f"{ours:9.1f} ({ours / ten:.2f}) {one.errors['S8']:.4f}"
            for (ours, ten), one in zip(merits, row.values(), strict=True)
        ]
        print(
            f"{name:17}{sizes[name]:5}", *cells, f"{max(worst_change(one)[1] for one in row.values()):8.1%}"
        )
    print_cost()


if __name__ == "__main__":
    main()
