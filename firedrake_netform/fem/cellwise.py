"""A mesh's cells one by one: their matrices, their halo, and all of them on one rank."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
from pyop2 import op2

from ..mesh.build import corner_space
from ..model.law import Array, Law, PowerLaw
from ..parallel import on_root
from ..solvers.cells import Cells
from .block_system import repeated
from .values import function


def cells_of(nodes: fd.FunctionSpace, dx: fd.Measure, volumes: np.ndarray, law: Law) -> Cells:
    """In the order of the piecewise constant space, to which `volumes` and `law` belong."""
    mesh = nodes.mesh()
    order = np.argsort(fd.FunctionSpace(mesh, "DG", 0).cell_node_map().values[:, 0])
    broken = corner_space(mesh)
    hat, corners = fd.Function(broken), broken.cell_node_map().values[order]
    column = repeated(fd.dot(fd.grad(hat), fd.grad(fd.TestFunction(broken))) * dx)
    matrices = np.empty((*corners.shape, corners.shape[1]))
    for corner in range(corners.shape[1]):
        hat.dat.data_wo[:] = 0.0
        hat.dat.data[corners[:, corner]] = 1.0
        matrices[:, corner] = column()[corners] / volumes[:, None]
    return Cells(nodes.cell_node_map().values[order], matrices, volumes, law)


def with_halo(nodes: fd.FunctionSpace, values: Array) -> np.ndarray:
    return function(nodes, values).dat.data_ro_with_halos


def to_owners(nodes: fd.FunctionSpace, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
    """Combine the values in the halo with their owners', by `np.add` or `np.maximum`."""
    dat = fd.Function(nodes).dat
    dat.data_wo_with_halos[:] = values
    mode = op2.INC if operation is np.add else op2.MAX
    dat.local_to_global_begin(mode)
    dat.local_to_global_end(mode)
    return dat.data_ro.copy()


def on_whole(
    nodes: fd.FunctionSpace, cells: Cells, action: Callable[..., Array], *by_node: Array
) -> np.ndarray:
    """This rank's share of `action(cells, *by_node)`, which rank 0 calls with everything."""
    comm, owned = nodes.comm, nodes.dof_dset.size
    if comm.size == 1:
        return action(cells, *by_node)

    def whole(values: Array) -> Any:
        return np.concatenate(comm.gather(values) or [values[:0]]) if np.ndim(values) else values

    first, law = comm.scan(owned) - owned, cells.law
    numbers = with_halo(nodes, first + np.arange(owned)).astype(int)
    law = PowerLaw(whole(law.p)) if isinstance(law, PowerLaw) else replace(law, r=whole(law.r))
    gathered = Cells(whole(numbers[cells.nodes]), whole(cells.matrices), whole(cells.volumes), law)
    arrays = [whole(values) for values in by_node]
    return on_root(comm, lambda: action(gathered, *arrays))[first : first + owned]
