"""A conductivity as pixels, and which of them lie in veins."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import firedrake as fd
import numpy as np
from scipy import ndimage
from skimage import transform

from ...errors import InputError
from ...images.distances import at_nearest, distance_to
from ...mesh.build import at_corners
from ...output.at_points import as_polynomials
from ...output.figures.raster import Raster
from ...output.figures.voxels import Voxels
from ...parallel import on_root
from . import profiles, skeleton

T = TypeVar("T")
#: The default threshold, as a share of the level above which half of the integral of c lies.
THRESHOLD_SHARE = 0.03
#: A vein's c exceeds the background by these factors: that of its region, and that beside it.
REGIONAL_CONTRAST, LOCAL_CONTRAST = 2.0, 1.5
#: The percentile of c that is taken as the background, the level between the veins.
GROUND = 40
#: The background is capped at this multiple of the 15th percentile of c in the region.
CROWDED = 30.0
#: A field is noise if its correlation over two cells is below this in all directions.
COHERENT = 0.05
#: A stem is a part of the domain whose radius is below this share of the longer side.
STEM_RADIUS = 0.03
#: A cell is 3 pixels wide, or down to 1.5 if that keeps the image within `USUAL_PIXELS`.
PIXELS_PER_CELL, USUAL_PIXELS = (3.0, 1.5), 2e6
#: A graded mesh may get fewer, with a warning: at most twice the usual, plus so many for each cell.
MOST_PER_CELL = 8
#: In space, the limit is this.
MOST_VOXELS = 2e7
#: By dimension, the fewest pixels along the domain's longest side.
FEWEST_PIXELS = {2: 400, 3: 64}
#: By dimension, the regional background is sampled at so many points along that side, and taken
#: over so many of them.
REGION = {2: (60, 21), 3: (20, 7)}


def on_pixels(
    job: Callable[[Pixels], T],
    c: fd.Function,
    pressures: Sequence[tuple[float, fd.Function]] = (),
    is_rough: bool = False,
) -> T:
    """`pressures` has each load's weight and u. Rank 0 does the job, and all get its result."""
    mesh, c = c.function_space().mesh(), as_polynomials(c)
    size = fd.sqrt(fd.inner(c, c)) if c.ufl_shape else c
    fields = [abs(fd.JacobianDeterminant(mesh)), size]
    fields += [fd.Constant(w**0.5) * u for w, u in pressures]
    order = [0, 1, 3, 2] if mesh.ufl_cell().cellname == "quadrilateral" else slice(None)
    corners, values = (
        mesh.comm.gather(at_corners(each, mesh)[:, order])
        for each in (fd.SpatialCoordinate(mesh), fd.as_vector(fields))
    )
    options = mesh.topological_dimension, is_rough
    return on_root(
        mesh.comm, lambda: job(Pixels(np.concatenate(corners), np.concatenate(values), *options))
    )


def has_veins(c: fd.Function) -> bool:
    """A quick look, on few pixels."""

    def job(pixels: Pixels) -> bool:
        mask, images = pixels.with_images(pixels.ridges(pixels.usual_threshold()), pixels.c)
        return bool(mask.any() and skeleton.centre_lines(mask, images.radii, images.c, images.cell))

    return on_pixels(job, c, is_rough=True)


class Pixels:
    """`shown` is c, and NaN off the mesh. `c` is smoothed, and goes on beyond the mesh."""

    def __init__(
        self, corners: np.ndarray, values: np.ndarray, dimension: int, is_rough: bool
    ) -> None:
        """By cell and corner, `values` has the Jacobian, c and the pressures."""
        if not np.isfinite(values).all():
            raise InputError("The conductivity is NaN or infinite somewhere, so it has no veins.")
        jacobians, *fields = np.moveaxis(values, -1, 0)
        cell, is_simplex = (
            np.median(jacobians) ** (1 / dimension),
            corners.shape[1] == dimension + 1,
        )
        self.corners, self.is_solid = corners, dimension == 3
        self.area = jacobians.mean(axis=1).sum() / (math.factorial(dimension) if is_simplex else 1)
        pixel, self.doubt = _pixel(corners, cell, is_rough)
        is_plane = corners.shape[2] == 2
        self.grid = Raster(corners, pixel, 2) if is_plane else Voxels(corners, pixel, self.is_solid)
        self.shown, *pressures = (self.grid.image(field) for field in fields)
        self.inside, self.cell = np.isfinite(self.shown), cell / pixel
        c, *self.pressures = at_nearest(self.inside, self.shown, *pressures)
        c, self.surface = (
            ndimage.gaussian_filter(c, 0.4 * self.cell),
            getattr(self.grid, "surface", None),
        )
        self.ground = np.percentile(c[self.inside], GROUND)
        # Off a surface, c goes on along the normals, so that its shell of voxels sets no width.
        self.room = self.inside | bool(self.surface)
        # Pad each stem with the background level, so that a vein that fills its width is detected.
        is_padded = ~self.room & (
            bool(self.surface) or at_nearest(self.inside, _stems(self.inside))[0]
        )
        self.c = np.where(is_padded, self.ground, c)
        self.is_coherent = _is_correlated(self.shown, 2 * self.cell)

    def usual_threshold(self) -> float:
        levels = np.sort(self.c[self.inside].clip(0))
        return THRESHOLD_SHARE * levels[np.searchsorted(levels.cumsum(), levels.sum() / 2)]

    def ridges(self, threshold: float) -> np.ndarray:
        return (self.c > threshold) & _above_background(self.c, self.room)

    def with_images(
        self, mask: np.ndarray, height: np.ndarray
    ) -> tuple[np.ndarray, profiles.Images]:
        """The mask without its false holes, and what its veins are measured in."""
        shell = self.inside if self.surface else None
        mask = skeleton.without_false_holes(mask & self.is_coherent, height, shell) & self.room
        images = self.c, self.pressures, self.inside, distance_to(~mask)
        return mask & self.inside, profiles.Images(*images, self.cell, self.surface)


def _pixel(corners: np.ndarray, cell: float, is_rough: bool) -> tuple[float, str]:
    """A pixel's length, and a warning if that is too coarse."""
    sides = np.ptp(corners, axis=(0, 1)).clip(cell)
    most = 2 * USUAL_PIXELS + MOST_PER_CELL * len(corners) if len(sides) == 2 else MOST_VOXELS
    usual, finest = (sides.prod() / np.array([USUAL_PIXELS, most])) ** (1 / len(sides))
    fine, coarse = cell / np.array(PIXELS_PER_CELL)
    wanted = min(np.clip(usual, fine, coarse), sides.max() / FEWEST_PIXELS[len(sides)])
    doubt = (
        f"The veins were measured with pixels of {finest:.3g}, on cells of {cell:.3g}, to keep "
        f"within {most:.2g} pixels. Veins thinner than two pixels may be missed."
    )
    return max(coarse if is_rough else wanted, finest), doubt * bool(finest > wanted)


def _is_correlated(image: np.ndarray, distance: float) -> bool:
    deviations = np.nan_to_num(image - np.nanmean(image))
    angles = np.linspace(0, np.pi, 12, endpoint=False)
    ways = np.column_stack([np.cos(angles), np.sin(angles)])
    if image.ndim == 3:
        ways = np.array([way for way in itertools.product((-1, 0, 1), repeat=3) if way > (0, 0, 0)])
    shifts = max(distance, 2) * ways / np.linalg.norm(ways, axis=1, keepdims=True)
    best = max(np.vdot(deviations, ndimage.shift(deviations, s, order=0)) for s in shifts)
    return bool(best > COHERENT * np.vdot(deviations, deviations))


def _stems(inside: np.ndarray) -> np.ndarray:
    """The narrow parts of the domain: what an opening by a disc removes, except blunt corners."""
    radius = STEM_RADIUS * max(inside.shape)
    from_centres = ndimage.distance_transform_edt(ndimage.distance_transform_edt(inside) <= radius)
    parts = ndimage.label(inside & (from_centres > radius + 2))[0]
    return np.isin(parts, parts[inside & (from_centres > 2 * radius)])


def _above_background(c: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Threshold c against its local background, as it falls by orders of magnitude along veins."""
    count, size = REGION[c.ndim]
    sampled = c[(slice(None, None, max(max(c.shape) // count, 1)),) * c.ndim]
    usual, low = (ndimage.percentile_filter(sampled, p, size=size) for p in (GROUND, 15))
    # Where veins are dense, the usual percentile lies within them, so the lower one caps it.
    regional = transform.resize(np.minimum(usual, CROWDED * low), c.shape, order=1, mode="edge")
    raised = inside & (c > REGIONAL_CONTRAST * regional)
    if not raised.any():
        return raised
    # An opening removes all that is narrower than its footprint, which the strongest vein sets.
    radius = ndimage.distance_transform_edt(raised & (c > c[raised].max() / 2)).max()
    return raised & (c > LOCAL_CONTRAST * ndimage.grey_opening(c, 2 * int(2.5 * radius) + 7))
