"""The random p-Laplace problems of `make stress`, at a moderate p and with a further term."""

import numpy as np

import firedrake_netform as nf
from benchmarks.random_laws import between
from benchmarks.random_problems import Random


class WithReaction(Random):
    least_sides = 0

    @classmethod
    def draw(cls, seed):
        base, random = Random.draw(seed), np.random.default_rng([seed, 9])
        p = 1 + between(random, 0.1, 1) if random.random() < 0.3 else between(random, 2, 100)
        height = base.length * (base.strength * base.length) ** (1 / (p - 1))
        changes = {
            "p": p,
            "height": height * between(random, 0.1, 10),
            "n": min(base.n, 4 if base.shape in ("tetrahedron", "hexahedron") else 32),
            "stretch": min(base.stretch, 10),
            "sides": max(base.sides, cls.least_sides),
        }
        return cls(**base.parameters | changes)

    def source(self, x):
        return [super().source(x), self.term(x, np.random.default_rng([self.seed, 10]))]

    def term(self, x, random):
        return nf.Reaction(self.strength / self.height * between(random, 1e-3, 1e4))


class WithObstacle(WithReaction):
    least_sides = 1

    def term(self, x, random):
        (given,), bounds = self.boundary(x).values(), {}
        gap = self.height * np.abs(self._field(x, "waves", 7).dat.data_ro) / 4
        gap *= random.random() < 0.8
        for name in [["lower"], ["upper"], ["lower", "upper"]][random.integers(3)]:
            bounds[name] = given.value.copy(deepcopy=True)
            bounds[name].dat.data[:] += gap if name == "upper" else -gap
        return nf.Obstacle(**bounds)
