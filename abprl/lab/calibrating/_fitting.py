"""Weighted least squares on the curves. Times are in frames."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from abprl.lab.calibrating._averages import Jackknife
from abprl.lab.calibrating._curves import Curves, Motion

_REWEIGHTINGS = 2


@dataclass(frozen=True)
class Fit:
    """`parameters` are those of `Motion`; `per_blur` is how far each moves per unit of blur."""

    parameters: Jackknife
    per_blur: np.ndarray

    @property
    def motion(self) -> Motion:
        return Motion(*self.parameters.value)


def _solver(whitening: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The matrix that takes a change in the curves to the change in the parameters."""
    design = whitening @ slopes
    sizes = np.linalg.norm(design, axis=0).clip(min=1e-300)
    return np.linalg.pinv(design / sizes, rcond=1e-12) / sizes[:, None] @ whitening


def _rough_whitening(curves: Curves) -> np.ndarray:
    """Equal relative errors for each independent displacement, which needs no parameters."""
    squares = np.abs(curves.measured.value[~curves.turning])
    size = np.interp(curves.lags, curves.lags[~curves.turning], squares) + 1e-9 * squares.max()
    return np.diag(np.sqrt(curves.counts / curves.lags) / size)


def fit_passive(curves: Curves) -> Fit:
    """Fit the offset and D."""
    terms, measured = curves.passive_terms(), curves.measured
    solver = _solver(_rough_whitening(curves), terms)
    for _ in range(_REWEIGHTINGS):
        solver = _solver(curves.whitening(Motion(*solver @ measured.value)), terms)
    return Fit(Jackknife(solver @ measured.value, measured.shifts @ solver.T), np.zeros(2))


def best_swimming(curves: Curves, whitening: np.ndarray, blur: float) -> tuple[complex, Jackknife]:
    """Of a grid of D_r − iω, the one that explains most of what diffusion leaves.

    Also returns how much that is, in units of the noise that `whitening` assumes.
    """
    slowest = 0.5 / curves.lags.max()
    turns = np.geomspace(slowest, 1.5, int(np.log(1.5 / slowest) / np.log(1.25)))
    rates = np.geomspace(slowest / 4, 1 / 4, 10)
    grid = (rates[:, None] - 1j * np.concatenate([[0], turns, -turns])).ravel()
    passive = np.linalg.qr(whitening @ curves.passive_terms())[0]
    terms = curves.swimming_term(grid, blur) @ whitening.T
    terms -= terms @ passive @ passive.T
    contrasts = terms / np.linalg.norm(terms, axis=1, keepdims=True) @ whitening
    best = np.argmax(contrasts @ curves.measured.value)
    contrast = contrasts[best]
    return grid[best], Jackknife(
        curves.measured.value @ contrast, curves.measured.shifts @ contrast
    )


def fit_active(curves: Curves, blur: float, known_decay: Jackknife | None = None) -> Fit:
    """Fit all of `Motion`, or all but D_r − iω if orientations have given that."""
    measured, passive = curves.measured, curves.passive_terms()

    def linear_terms(decay: complex) -> np.ndarray:
        return np.column_stack([passive, curves.swimming_term(decay, blur)])

    def refined(decay: complex, whitening: np.ndarray) -> complex:
        target, scale = whitening @ measured.value, 1 / curves.lags.max()

        def misfit(rates: np.ndarray) -> np.ndarray:
            basis = np.linalg.qr(whitening @ linear_terms(complex(*rates * scale)))[0]
            return target - basis @ (basis.T @ target)

        # D_r may come out a little below zero, so that its error stays honest there.
        bounds = ([-2, -np.pi / scale], [2 / scale, np.pi / scale])
        start = np.array([decay.real, decay.imag]) / scale
        return complex(*least_squares(misfit, start, bounds=bounds, ftol=1e-5).x * scale)

    whitening = _rough_whitening(curves)
    for _ in range(_REWEIGHTINGS + 1):
        if known_decay is None:
            decay = refined(best_swimming(curves, whitening, blur)[0], whitening)
        else:
            decay = known_decay.value
        solver = _solver(whitening, linear_terms(decay))
        offset, diffusion, speed_squared = solver @ measured.value
        motion = Motion(offset, diffusion, speed_squared, decay.real, -decay.imag)
        used, whitening = whitening, curves.whitening(motion)

    step = 1e-4 * max(abs(decay), 1 / curves.lags.max())
    changes = step * np.array([1, -1j])
    rise = curves.swimming_term(decay + changes, blur) - curves.swimming_term(decay - changes, blur)
    slopes = speed_squared * rise.T / (2 * step)
    per_blur = curves.predicted(motion, blur) - curves.predicted(motion, blur + 1)
    if known_decay is None:
        solver = _solver(used, np.column_stack([linear_terms(decay), slopes]))
        return Fit(Jackknife(np.array(motion), measured.shifts @ solver.T), solver @ per_blur)
    rates = np.column_stack([known_decay.shifts.real, -known_decay.shifts.imag])
    shifts = np.column_stack([measured.shifts @ solver.T - rates @ (solver @ slopes).T, rates])
    return Fit(Jackknife(np.array(motion), shifts), np.append(solver @ per_blur, [0, 0]))
