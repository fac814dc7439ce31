"""Figures of the tiling, the basis functions, the flaglets and the H kernels.

Each function returns a matplotlib Figure, which `savefig` writes to a file. None touches pyplot.
"""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Complex
from cobaya_flaglet.transform.ball import FourierLaguerre
from cobaya_flaglet.transform.flaglets import Flaglets, Key
from cobaya_flaglet.transform.kernels import h_kernel
from cobaya_flaglet.transform.operators import rotate
from cobaya_flaglet.transform.scales import Scales
from cobaya_flaglet.transform.tiling import eta, kappa

__all__ = ["plot_basis_function", "plot_flaglet", "plot_h_kernels", "plot_tiling"]


def plot_tiling(L: int, P: int, lam: float = 2, nu: float = 2, I0: int = 2, J0: int = 2) -> Figure:
    """Draw the kernels that divide the multipoles and the radial modes into scales.

    Parameters
    ----------
    L : int
        The angular band limit: the multipoles are ``l < L``.
    P : int
        The number of radial modes: the modes are ``p < P``.
    lam, nu : float
        The angular and radial dilations: the ratios, above 1, between successive scales.
    I0, J0 : int
        The first angular and radial scales. The modes below them belong to the scaling function.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its method `savefig` writes to a file.
    """
    figure = Figure(figsize=(9, 3), layout="constrained")
    lines = [(L, lam, I0, ("L", "lam", "I0"), r"\ell", "i"), (P, nu, J0, ("P", "nu", "J0"), "p", "j")]
    for axes, (limit, dilation, first, names, mode, index) in zip(figure.subplots(1, 2), lines, strict=True):
        scales = Scales.tile(limit, dilation, first, True, names)
        x = np.geomspace(1, max(limit - 1, 2), 800)
        axes.semilogx(x, eta(x / dilation**first, dilation), "k--", label=r"$\eta$")
        for scale in scales.kappa:
            label = rf"$\psi$, ${index}={scale}$" if len(scales.kappa) <= 10 else None
            axes.semilogx(x, kappa(x / float(dilation) ** scale, dilation), label=label)
        axes.set(xlabel=f"${mode}$", ylabel="kernel", xlim=(x[0], x[-1]), ylim=(0, 1.05))
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return figure


def _slices(basis: FourierLaguerre, flmp: Complex, shell: float, outer: float, title: str) -> Figure:
    """The field in the plane y = 0 out to radius `outer`, and on the facing half of one shell."""
    r = np.linspace(0, outer, 161)[1:]
    angle = np.linspace(-np.pi, np.pi, 481)
    plane = basis.evaluate(flmp, r, np.abs(angle), np.where(angle < 0, np.pi, 0))
    degrees = np.linspace(-90, 90, 181)
    sky = basis.evaluate(flmp, shell, np.radians(90 - degrees)[:, None], np.radians(degrees))[0]
    if basis.alpha == 0:
        plane, sky = plane * r[:, None], sky * shell
    parts: dict[str, Callable] = {"real part": np.real, "imaginary part": np.imag, "modulus": np.abs}
    shown = list(parts.items())[: 3 if np.abs(sky.imag).max() > 1e-8 * np.abs(sky).max() else 1]
    peak = max(np.abs(plane).max(), np.abs(sky).max()) or 1.0
    style = {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak, "shading": "gouraud", "rasterized": True}

    figure = Figure(figsize=(9, 5.8) if len(shown) > 1 else (7.5, 3.4), layout="constrained")
    panels = figure.subplots(2, 3).T if len(shown) > 1 else [figure.subplots(1, 2)]
    for (cut, face), (name, part) in zip(panels, shown, strict=True):
        cut.pcolormesh(np.outer(r, np.sin(angle)), np.outer(r, np.cos(angle)), part(plane), **style)
        cut.plot(shell * np.sin(angle), shell * np.cos(angle), "k:", linewidth=0.7)
        cut.set(title=f"{name}, $y=0$", xlabel="$x$", ylabel="$z$", aspect="equal")
        image = face.pcolormesh(degrees, degrees, part(sky), **style)
        face.set(title=f"$r={shell:.3g}$", xlabel="longitude [deg]", ylabel="latitude [deg]", aspect="equal")
    figure.colorbar(image, ax=figure.axes, shrink=0.8, label=r"$r\,f$" if basis.alpha == 0 else "$f$")
    figure.suptitle(title)
    return figure


def plot_basis_function(basis: FourierLaguerre, ell: int, m: int, p: int) -> Figure:
    """Draw one Fourier-Laguerre basis function, in a plane through the ball and on one shell.

    The plane reaches to half the radius of the last node. If the basis diverges at the origin, as it does for
    ``alpha=0``, the function is multiplied by the radius.

    Parameters
    ----------
    basis : FourierLaguerre
        The basis.
    ell, m, p : int
        The multipole, the order and the radial mode.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its method `savefig` writes to a file.
    """
    ell = checks.integer("ell", ell, abs(basis.spin), basis.L - 1)
    flmp = np.zeros((basis.P, basis.L**2), complex)
    flmp[checks.integer("p", p, 0, basis.P - 1), ell * (ell + 1) + checks.integer("m", m, -ell, ell)] = 1
    on_axis = np.abs(basis.evaluate(flmp, basis.radii, basis.theta, 0.0)).max(axis=1) * basis.radii
    outer = basis.radii[-1] / 2
    shell = basis.radii[np.argmax(on_axis * basis.radii * (basis.radii < outer))]
    return _slices(basis, flmp, shell, outer, rf"$K_{{{p}}}(r)\ {{}}_{{{basis.spin}}}Y_{{{ell},{m}}}$")


def plot_flaglet(flaglets: Flaglets, key: Key, r: float) -> Figure:
    """Draw a flaglet that is centred on the x axis, in a plane through the ball and on one shell.

    If the basis diverges at the origin, as it does for ``alpha=0``, the flaglet is multiplied by the radius.

    Parameters
    ----------
    flaglets : Flaglets
        The transform that the flaglet belongs to.
    key : tuple of int, or "scaling"
        The scales (i, j) of a flaglet, or the word that stands for the scaling function.
    r : float
        The radius of its centre, in the unit of `tau`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its method `savefig` writes to a file.
    """
    basis = flaglets.basis
    # An odd flaglet is turned so that its nodal line is not the plane of the cut.
    gamma = 0 if flaglets.N % 2 else np.pi / 2
    flmp = rotate(basis.translate(flaglets.harmonics(key), r), 0, np.pi / 2, gamma)
    name = "Scaling function" if key == "scaling" else f"Flaglet $(i, j) = {key}$"
    return _slices(basis, flmp, r, 2 * r or basis.radii[-1], f"{name}, spin {basis.spin}, $N={flaglets.N}$")


def plot_h_kernels(
    ell: int,
    k: ArrayLike,
    r: float,
    scales: Sequence[tuple[int, int]],
    P: int,
    tau: float,
    lam: float = 2,
    nu: float = 2,
) -> Figure:
    """Draw `h_kernel` against wavenumber, exactly and in the Limber approximation.

    Parameters
    ----------
    ell : int
        The multipole.
    k : array_like, shape (wavenumbers,)
        Positive wavenumbers, in the inverse of the unit of `tau`.
    r : float
        The radius of the flaglets' centre, in the unit of `tau`.
    scales : sequence of tuple
        The pairs of scales (i, j) to draw.
    P : int
        The number of radial modes: the modes are ``p < P``.
    tau : float
        The radial scale of the Laguerre functions, in your unit of length. See `tau_for_radius`.
    lam, nu : float
        The angular and radial dilations: the ratios, above 1, between successive scales.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its method `savefig` writes to a file.
    """
    figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for i, j in scales:
        exact, limber = (h_kernel(ell, k, r, i, j, P, tau, lam, nu, method) for method in ("exact", "limber"))
        (line,) = axes.semilogx(k, exact, label=f"$(i, j) = ({i}, {j})$")
        axes.semilogx(k, limber, "--", color=line.get_color(), linewidth=0.8)
    axes.plot([], [], "k--", linewidth=0.8, label="Limber")
    axes.set(xlabel="$k$ [1 / unit of $r$]", ylabel=r"$\mathcal{H}^{ij}_\ell(k, r)$")
    axes.set_title(rf"$\ell={ell}$, $r={r:g}$")
    axes.legend(frameon=False)
    return figure
