"""The paper's cases, and torsion."""

from .l_shape import TC5, TC6
from .networks import BranchingNetwork, Network
from .radial import TC1, TC2, TC3, TC4
from .torsion import Torsion

__all__ = ["TC1", "TC2", "TC3", "TC4", "TC5", "TC6", "BranchingNetwork", "Network", "Torsion"]
