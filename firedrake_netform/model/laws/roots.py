"""Newton's method for one scalar equation in each cell, or at each node."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

Array = Any  # a NumPy array, or a number that stands for a constant one
TINY = 1e-300
#: `rising_root` takes so many steps of Newton's method.
NEWTON_STEPS = 4


def positive_root(residual: Callable[[Array], tuple[Array, Array]], guess: Array) -> Array:
    """The positive roots of increasing functions, by bracketed Newton steps in log c.

    `residual(c)` returns the values and their derivatives by log c. A function that is positive
    throughout gets the lower end of the bracket, which stands for c = 0.
    """
    lowest, highest = np.log(1e-150), np.log(1e150)
    x = np.clip(np.log(guess + TINY), lowest, highest)
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    for _ in range(100):
        value, derivative = residual(np.exp(x))
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        newton = np.clip(x - value / np.maximum(derivative, 1e-8), lowest, highest)
        converged = (np.abs(newton - x) < 1e-13 * (1 + np.abs(x))) | (np.abs(value) < 1e-14)
        inside = (low < newton) & (newton < high)
        middle = (np.maximum(low, lowest) + np.minimum(high, highest)) / 2
        x = np.where(converged, x, np.where(inside, newton, middle))
        if converged.all():
            break
    return np.exp(x)


#: Evaluates a selection of some scalar functions, each at its own x.
Functions = Callable[[Array, Any], Array]


def slopes(function: Functions, x: Array, entries: Any, scale: float) -> Array:
    """Central differences, which see a jump or an infinite slope as a steep one.

    The step is small beside the `scale` on which x varies, and beside x itself, as a root needs.
    """
    step = 1e-7 * np.minimum(np.abs(x), scale) + 1e-13 * np.abs(x) + 1e-10 * scale
    return (function(x + step, entries) - function(x - step, entries)) / (2 * step)


def rising_root(
    function: Functions, start: np.ndarray, least_slope: Array, noise: Array, scale: float
) -> np.ndarray:
    """The roots of rising functions, which may jump. A value below `noise` counts as zero.

    A few steps of Newton's method serve most. The others are bisected among all floats, which
    resolves a root however near zero it is.
    """
    root, value = start.copy(), function(start, ...)
    end = np.clip(start - value / least_slope, -1 / TINY, 1 / TINY)
    low, high, entries = np.minimum(start, end), np.maximum(start, end), np.arange(len(start))
    for step in range(NEWTON_STEPS + 64):
        is_open = ~(np.abs(value) <= noise[entries]) & (np.nextafter(low, np.inf) < high)
        entries, value, low, high = (each[is_open] for each in (entries, value, low, high))
        if not len(entries):
            break
        x = middle_float(low, high)
        if step < NEWTON_STEPS:
            newton = root[entries] - value / slopes(function, root[entries], entries, scale)
            x = np.where((low < newton) & (newton < high), newton, x)
        root[entries], value = x, function(x, entries)
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
    return root


def middle_float(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The float that has as many others between itself and either end."""
    first, second = (np.sign(x).astype(np.int64) * np.abs(x).view(np.int64) for x in (low, high))
    middle = (first >> 1) + (second >> 1) + (first & second & 1)
    return np.sign(middle) * np.abs(middle).view(float)
