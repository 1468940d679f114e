"""A solid or a surface in space as voxels."""

from __future__ import annotations

import itertools

import numpy as np

from ...mesh.shapes import search_tree

#: A surface fills the voxels within this distance of it, which leaves no pinholes in it.
SHELL = 1.3
#: VTK's type for each number of corners, and its order of Firedrake's corners.
VTK_CELLS = {4: (10, [0, 1, 2, 3]), 8: (12, [0, 1, 3, 2, 4, 5, 7, 6])}


class Surface:
    """Points less than a voxel apart on polygons, with the cell and the normal of each."""

    def __init__(self, corners: np.ndarray) -> None:
        size = corners.shape[1]
        triangles = corners[:, [(0, i, i + 1) for i in range(1, size - 1)]].reshape(-1, 3, 3)
        sides = np.roll(triangles, 1, axis=1) - triangles
        parts = np.ceil(np.linalg.norm(sides, axis=2).max(axis=1) / 0.8).astype(int)
        points, owners = [], []
        for count in np.unique(parts):
            steps = [(i, j, count - i - j) for i in range(count + 1) for j in range(count + 1 - i)]
            own, weights = np.flatnonzero(parts == count), np.add(steps, 0.1) / (count + 0.3)
            points.append((weights @ triangles[own]).reshape(-1, 3))
            owners.append(own.repeat(len(steps)))
        self.points, owner = np.concatenate(points), np.concatenate(owners)
        normals = np.cross(sides[:, 0], sides[:, 1])
        self._normals = (normals / np.linalg.norm(normals, axis=1, keepdims=True))[owner]
        self.cells, self.tree = owner // (size - 2), search_tree(self.points)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The projections of points onto the nearest cell's plane, and its normals."""
        nearest = self.tree.query(points)[1]
        normals = self._normals[nearest]
        heights = ((points - self.points[nearest]) * normals).sum(axis=1, keepdims=True)
        return points - heights * normals, normals


class Voxels:
    """Cubes over cells with these `corners`. An image is indexed [z, y, x], as is `surface`.

    A polygon's corners are in cyclic order, and a solid cell's in Firedrake's.
    """

    def __init__(self, corners: np.ndarray, pixel: float, is_solid: bool, margin: int = 2) -> None:
        low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
        counts = np.maximum(np.round((high - low) / pixel), 1).astype(int) + 2 * margin
        self.pixel, self.shape = pixel, tuple(counts[::-1].tolist())
        #: The centre of the first voxel.
        self.origin = (low + high - (counts - 1) * pixel) / 2
        corners = ((corners - self.origin) / pixel)[..., ::-1]
        self.surface = None if is_solid else Surface(corners)
        places, self._cells = self._near(self.surface) if self.surface else self._within(corners)
        self._places, centres = tuple(places.T), corners.mean(axis=1)
        # In each cell, a value is the linear function that fits those at its corners best.
        spokes = corners - centres[:, None]
        moments = spokes.swapaxes(1, 2) @ spokes
        if self.surface:
            places = self.surface.nearest(places)[0]
            moments += 1e-6 * np.einsum("cii->c", moments)[:, None, None] * np.eye(3)
        away = np.linalg.solve(moments[self._cells], (places - centres[self._cells])[..., None])
        self._weights = 1 / corners.shape[1] + np.float32(spokes[self._cells] @ away)[..., 0]

    def _near(self, surface: Surface) -> tuple[np.ndarray, np.ndarray]:
        is_near, hit = np.zeros(self.shape, bool), np.rint(surface.points).astype(int)
        for step in itertools.product((-1, 0, 1), repeat=3):
            is_near[tuple((hit + step).T)] = True
        distances, nearest = surface.tree.query(places := np.argwhere(is_near))
        return places[distances < SHELL], surface.cells[nearest[distances < SHELL]]

    def _within(self, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from vtkmodules.util import numpy_support as arrays
        from vtkmodules.vtkCommonCore import vtkPoints
        from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkImageData, vtkUnstructuredGrid
        from vtkmodules.vtkFiltersCore import vtkProbeFilter

        count, size = corners.shape[:2]
        kind, order = VTK_CELLS[size]
        points, cells, mesh = vtkPoints(), vtkCellArray(), vtkUnstructuredGrid()
        points.SetData(arrays.numpy_to_vtk(corners[:, order, ::-1].reshape(-1, 3), deep=True))
        cells.SetData(size, arrays.numpy_to_vtkIdTypeArray(np.arange(count * size), deep=True))
        mesh.SetPoints(points)
        mesh.SetCells(kind, cells)
        numbers = arrays.numpy_to_vtk(np.arange(1, count + 1), deep=True)
        numbers.SetName("number")
        mesh.GetCellData().AddArray(numbers)
        grid, probe = vtkImageData(), vtkProbeFilter()
        grid.SetDimensions(self.shape[::-1])
        probe.SetInputData(grid)
        probe.SetSourceData(mesh)
        probe.Update()
        found = arrays.vtk_to_numpy(probe.GetOutput().GetPointData().GetArray("number"))
        return np.argwhere(found.reshape(self.shape)), found[found > 0] - 1

    def image(self, values: np.ndarray) -> np.ndarray:
        """The image of values given per cell, or per cell and corner. It is NaN off the mesh."""
        image, own = np.full(self.shape, np.nan), values[self._cells]
        if values.ndim == 2:
            fitted = own[:, 0] + ((own - own[:, :1]) * self._weights).sum(axis=1)
            own = fitted.clip(own.min(axis=1), own.max(axis=1))
        image[self._places] = own
        return image
