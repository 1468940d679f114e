"""Sinks that fluctuate at random (Corson, Phys. Rev. Lett. 104, 2010).

Both meshes and graphs describe them by `deviations`: rows of sources by node, whose outer products
sum to the covariance of the load.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError


@dataclass(frozen=True)
class Fluctuating:
    """Each sink is its mean times 1 + `sigma` noise, and the sources take up the sum.

    On a graph it is given as `loads`. A `NetworkProblem` lists it beside its source. Without
    any sinks, the sources fluctuate, and the fixed pressures take up the sum.

    Args:
        sigma: the standard deviation of a sink, relative to its mean.
        seed: the same seed gives the same run.
        length: the noise at a distance d is correlated by exp(-d^2 / (2 length^2)). With 0, each
            node of a graph fluctuates by itself. A mesh needs a positive length.
        samples: how many random loads are solved for in each step.
    """

    sigma: float
    seed: int = 0
    length: float = 0.0
    samples: int = 16

    def __post_init__(self) -> None:
        for name, least in (("sigma", 0), ("length", 0), ("seed", 0), ("samples", 2)):
            value, is_whole = getattr(self, name), name in ("seed", "samples")
            is_number = isinstance(value, numbers.Integral if is_whole else numbers.Real)
            if isinstance(value, bool) or not (is_number and least <= value < math.inf):
                kind = "whole" if is_whole else "finite"
                raise InputError(
                    f"Fluctuating's {name} must be a {kind} number, {least} or more, not {value!r}."
                )

    def __add__(self, other: Any) -> NoReturn:
        raise InputError("Fluctuating is listed beside the source: [1.0, nf.Fluctuating(...)].")

    __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __add__

    def waves(self, points: np.ndarray) -> Iterator[np.ndarray]:
        """Sample after sample of correlated noise with variance 1 at the points, as plane waves.

        Their wave vectors are normally distributed (Rahimi and Recht, NIPS 20, 2007). A
        quasi-random sequence of them favours no direction, and its means converge fast.
        """
        from scipy.stats import norm, qmc

        count, sequence = self.samples // 2, qmc.Halton(points.shape[1], seed=self.seed)
        while True:
            phases = norm.ppf(sequence.random(count)) / self.length @ points.T
            yield np.vstack([np.cos(phases), np.sin(phases)]) / math.sqrt(count)

    def deviations(
        self, noise: np.ndarray, sinks: np.ndarray, sources: np.ndarray, pieces: Any, floating: Any
    ) -> np.ndarray:
        """The sinks' share of the noise, balanced by the sources on the `floating` `pieces`.

        On the other connected components, the fixed pressures take up the sum.
        """
        rows, totals = self.sigma * noise * sinks, pieces.sum(sources)
        shares = np.divide(1.0, totals, out=np.zeros_like(totals), where=floating & (totals > 0))
        return (
            rows - np.array([pieces.sum(row) * shares for row in rows])[:, pieces.of_node] * sources
        )


def as_loads(mean: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Loads of equal weight that have this mean and covariance, by a discrete cosine transform."""
    count = len(deviations) + 1
    angles = np.pi / count * np.outer(np.arange(count) + 0.5, np.arange(1, count))
    return mean + math.sqrt(2) * np.cos(angles) @ deviations
