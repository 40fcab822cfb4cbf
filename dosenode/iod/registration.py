"""Spatial and Deformable Spatial Registrations, and the route that they give between two frames."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from pydicom import Dataset

from dosenode.dose.grid import DoseGrid, Floats
from dosenode.dose.transform import IDENTITY, Affine, Deformation, Transform
from dosenode.errors import InputError, RefusedError
from dosenode.iod.attributes import UNDECODABLE, items, numbers, text
from dosenode.iod.summary import RegistrationFacts

Registry = Mapping[str, tuple[str, RegistrationFacts]]  # by UID: a registration's own frame, and its facts

_MOST_ROUTES = 16  # enough to show that there is a choice, however many registrations there are


@dataclass(frozen=True)
class Hop:
    """One registration on a route, taking points of one frame to another."""

    uid: str
    from_frame: str
    to_frame: str


@dataclass(frozen=True)
class Route:
    transform: Transform
    used: tuple[Dataset, ...] = ()


def read_registration_facts(ds: Dataset) -> RegistrationFacts:
    """Never raises. An item that names images but no frame is left out."""
    frames = dict.fromkeys(frame for frame, _ in _frame_items(ds) if frame and frame != _own_frame(ds))
    return RegistrationFacts(tuple(frames), deformable="DeformableRegistrationSequence" in ds)


def shortest_routes(registry: Registry, dose_frame: str, wanted_frame: str) -> list[tuple[Hop, ...]]:
    """The equally short ways to bring dose into `wanted_frame`. Several mean that someone must choose.

    A matrix serves in both directions. A deformation only brings dose into the registration's own frame.
    """
    reached: dict[str, list[tuple[Hop, ...]]] = {wanted_frame: [()]}
    frontier = [wanted_frame]
    while frontier and dose_frame not in reached:
        further: dict[str, list[tuple[Hop, ...]]] = {}
        for hop in (hop for frame in frontier for hop in _hops_from(frame, registry)):
            if hop.to_frame not in reached:
                routes = further.setdefault(hop.to_frame, [])
                routes += [(*route, hop) for route in reached[hop.from_frame][: _MOST_ROUTES - len(routes)]]
        reached |= further
        frontier = list(further)
    return reached.get(dose_frame, [])


def find_route(registrations: Sequence[Dataset], dose_frame: str, wanted_frame: str) -> Route:
    """How to bring dose into `wanted_frame`. RefusedError when there is no way, or more than one."""
    by_uid = {text(ds, "SOPInstanceUID"): ds for ds in registrations}
    registry = {uid: (_own_frame(ds), read_registration_facts(ds)) for uid, ds in by_uid.items()}
    routes = shortest_routes(registry, dose_frame, wanted_frame)
    if not routes:
        raise RefusedError(_why_no_route(registry, dose_frame, wanted_frame))
    if len(routes) > 1:
        choices = "; ".join(" then ".join(hop.uid for hop in route) for route in routes)
        raise RefusedError(
            f"Several registrations lead from frame of reference {dose_frame} to {wanted_frame}: {choices}. "
            "Choose one."
        )
    steps = tuple(step for hop in routes[0] for step in _steps(by_uid[hop.uid], hop))
    return Route(Transform(steps), tuple(by_uid[hop.uid] for hop in routes[0]))


def _hops_from(frame: str, registry: Registry) -> Iterator[Hop]:
    for uid, (own_frame, facts) in sorted(registry.items()):
        joined = (own_frame, *facts.source_frames)
        if frame == own_frame or (frame in joined and not facts.deformable):
            yield from (Hop(uid, frame, other) for other in joined if other and other != frame)


def _why_no_route(registry: Registry, dose_frame: str, wanted_frame: str) -> str:
    if backwards := shortest_routes(registry, wanted_frame, dose_frame):
        uid = next(hop.uid for hop in backwards[0] if registry[hop.uid][1].deformable)
        return (
            f"Deformable registration {uid} brings dose towards frame of reference {dose_frame}, and cannot "
            f"be run backwards into {wanted_frame}. Work in the other frame (in a sum, give its dose first), "
            "or export the inverse registration."
        )
    return (
        f"The frames of reference differ ({dose_frame} and {wanted_frame}), and no registration joins them. "
        "Supply a Spatial or Deformable Spatial Registration between the two."
    )


def _own_frame(ds: Dataset) -> str:
    return text(ds, "FrameOfReferenceUID")


def _frame_items(ds: Dataset) -> Iterator[tuple[str, Dataset]]:
    for item in items(ds, "DeformableRegistrationSequence"):
        yield text(item, "SourceFrameOfReferenceUID"), item
    for item in items(ds, "RegistrationSequence"):
        yield _own_frame(item), item


def _steps(ds: Dataset, hop: Hop) -> tuple[Affine | Deformation, ...]:
    try:
        if "DeformableRegistrationSequence" in ds:
            return (_read_deformation(ds, hop.to_frame),)
        return _into_own_frame(ds, hop.from_frame), _into_own_frame(ds, hop.to_frame).inverse()
    except InputError as error:
        raise InputError(f"Registration {hop.uid} cannot be used. {error}") from error


def _into_own_frame(ds: Dataset, frame: str) -> Affine:
    matrices = [_read_chain(item) for item_frame, item in _frame_items(ds) if item_frame == frame]
    if frame == _own_frame(ds):
        if matrices and not any(matrix.is_identity for matrix in matrices):
            raise InputError("It moves its own frame of reference, so where that frame lies is unclear.")
        return IDENTITY
    if not all(np.allclose(matrix.matrix, matrices[0].matrix, rtol=0, atol=1e-6) for matrix in matrices):
        raise InputError(f"It has several different matrices for frame of reference {frame}.")
    return matrices[0]


def _read_chain(item: Dataset) -> Affine:
    """Matrix Sequence applies its first item first (PS3.3 C.20.2.1.1)."""
    registrations = items(item, "MatrixRegistrationSequence")
    chain = items(registrations[0], "MatrixSequence") if len(registrations) == 1 else []
    if not chain:
        raise InputError("Each frame needs one Matrix Registration Sequence item, with a matrix in it.")
    return reduce(Affine.then, map(_read_matrix, chain))


def _read_matrix(item: Dataset) -> Affine:
    matrix = Affine(_numbers(item, "FrameOfReferenceTransformationMatrix", 16).reshape(4, 4))
    if text(item, "FrameOfReferenceTransformationMatrixType") == "RIGID" and not matrix.is_rigid:
        raise InputError("A matrix is marked RIGID, but scales, shears or mirrors.")
    return matrix


def _read_deformation(ds: Dataset, frame: str) -> Affine | Deformation:
    item, *others = (item for item_frame, item in _frame_items(ds) if item_frame == frame)
    grids = items(item, "DeformableRegistrationGridSequence")
    if others or len(grids) > 1:
        raise InputError(f"It has several deformations for frame of reference {frame}.")
    pre, post = (
        reduce(Affine.then, map(_read_matrix, items(item, keyword)), IDENTITY)
        for keyword in (
            "PreDeformationMatrixRegistrationSequence",
            "PostDeformationMatrixRegistrationSequence",
        )
    )
    if not grids:
        return pre.then(post)
    return Deformation(_read_vectors(grids[0], little_endian=ds.original_encoding[1] is not False), pre, post)


def _read_vectors(item: Dataset, *, little_endian: bool) -> tuple[DoseGrid, DoseGrid, DoseGrid]:
    columns, rows, planes = (int(count) for count in _numbers(item, "GridDimensions", 3))
    data = _vector_bytes(item)
    size = len(data)
    if min(columns, rows, planes) < 1 or size != columns * rows * planes * 12:
        raise InputError(
            f"Vector Grid Data has {size} bytes, not 12 for each of {columns} x {rows} x {planes} nodes."
        )
    stored = np.frombuffer(data, "<f4" if little_endian else ">f4").reshape(planes, rows, columns, 3)
    vectors = np.array(np.moveaxis(stored, 3, 0), dtype=np.float32, order="C")
    vectors[:, ~np.isfinite(vectors).all(axis=0)] = np.nan

    along_row, along_column = _numbers(item, "ImageOrientationPatient", 6).reshape(2, 3)
    axes = np.array([along_row, along_column, np.cross(along_row, along_column)])
    resolution_mm = _numbers(item, "GridResolution", 3)
    if not np.allclose(axes @ axes.T, np.eye(3), atol=1e-3) or (resolution_mm <= 0).any():
        raise InputError("The vector grid needs perpendicular unit axes and a positive Grid Resolution.")
    column_step, row_step, plane_step = axes * resolution_mm[:, None]
    origins = _numbers(item, "ImagePositionPatient", 3) + np.arange(planes)[:, None] * plane_step
    x, y, z = (DoseGrid(component, origins, row_step, column_step) for component in vectors)
    return x, y, z


def _vector_bytes(item: Dataset) -> bytes:
    try:
        data = item.get("VectorGridData")
    except UNDECODABLE:
        return b""
    return data if isinstance(data, bytes) else b""


def _numbers(item: Dataset, keyword: str, count: int) -> Floats:
    found = numbers(item, keyword)
    if found.shape != (count,) or not (np.abs(found) < 1e9).all():
        raise InputError(f"{keyword} needs {count} finite numbers of a plausible size.")
    return found
