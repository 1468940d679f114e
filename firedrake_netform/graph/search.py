"""The search for the network of least energy at gamma < 1.

That network is a tree (Banavar et al., Phys. Rev. Lett. 84, 2000). There the sources alone fix the
flux Q, and the energy is a multiple of the sum of L |Q|^(2 gamma / (1 + gamma)). Growth proposes
trees with good main veins, and simulated annealing improves them by swapping edges (Kirkpatrick,
Gelatt and Vecchi, Science 220, 1983).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model.laws import Array
from ..solvers.poisson import is_at_rest
from ..solvers.stationary.descent import Descent
from .adaptation import Adaptation
from .medium import GraphMedium
from .trees import Tree

#: Each of these growths proposes a tree. Without any, it is the tree of `steady`.
GROWTHS = (0.0, 4.0, 8.0, 15.0, 30.0)
#: After growth, so many steps at most choose between the routes that are left.
SETTLING = 300
#: Annealing a tree offers about so many swaps, in a number of sweeps within these bounds.
SWAPS, SWEEPS = 50_000, (3, 150)
#: The first and the last temperature, in costs of a thin edge, for each proposed tree. The best
#: tree is then annealed again from each of the others.
HOT, COLD, REHEATED = 8.0, 0.15, (3.0, 1.5, 0.8)


class Search(Descent):
    """Each step anneals one tree. The history has the least energy so far."""

    method = "search"
    medium: GraphMedium

    def __init__(self, medium: GraphMedium, c: Array, growth: float = 0.0) -> None:
        super().__init__(medium, c)
        law = self.law
        if law.is_convex:
            raise InputError('method="search" is for gamma < 1. Else "steady" finds the minimum.')
        if not (exponent := law.flux_exponent) or self.is_driven:
            raise InputError(
                'method="search" looks for the best tree, which needs the paper\'s cost with '
                "r = eps = 0, and one fixed pressure on each connected piece at most. "
                'Use "steady" with `growth`.'
            )
        self.start, self.random = c, np.random.default_rng(0)
        self.exponent, self.least_cost = exponent, np.inf
        prices = law.dual(np.ones_like(c))  # a dear edge counts as a longer one
        self.priced = replace(medium.graph, lengths=medium.graph.lengths * (prices / prices.max()))
        self.growths = list(dict.fromkeys([*GROWTHS, growth]))

    def _advance(self) -> dict[str, float]:
        medium, step = self.medium, len(self.history)
        if is_at_rest(medium, self.data):
            return super()._advance()
        if step < len(self.growths):
            grown = Adaptation(medium, self.start, self.growths[step])
            while not grown.finished and len(grown.history) < grown.growing_steps + SETTLING:
                grown.step()
            c, temperature = grown.c, HOT
        else:
            c, temperature = self.c, REHEATED[step - len(self.growths)]
        tree = Tree(self.priced, self.data.load, self.exponent, c)
        self._quench(tree)
        if tree.spare:
            costs = tree.lengths * tree.fluxes() ** self.exponent
            thin = np.percentile(costs[costs > 0], 20)
            sweeps = int(np.clip(SWAPS // len(tree.spare), *SWEEPS))
            for each in np.geomspace(temperature, COLD, sweeps):
                tree.sweep(each * thin, self.random)
            self._quench(tree)
        self.finished = step + 1 == len(self.growths) + len(REHEATED)
        return self._row(self.energy)

    def _quench(self, tree: Tree) -> None:
        """Swap edges while that lowers the cost, and keep the tree if it is the best so far."""
        while tree.sweep(0.0, self.random):
            pass
        if tree.cost() < self.least_cost:
            self.least_cost, self.c = tree.cost(), self.law.at_flux(tree.fluxes() ** 2)
            self.u, _, work = self._fluxes(self.c)
            self.energy = self._energy(self.c, tree.fluxes() ** 2) - work
