"""Private: the paper's cases, a leaf and torsion. Users take them from the package."""

from .l_shape import TC5, TC6
from .leaf import Leaf
from .networks import BranchingNetwork, Network, TensorNetwork
from .radial import TC1, TC2, TC3, TC4
from .torsion import Torsion

__all__ = [
    "TC1",
    "TC2",
    "TC3",
    "TC4",
    "TC5",
    "TC6",
    "BranchingNetwork",
    "Leaf",
    "Network",
    "TensorNetwork",
    "Torsion",
]
