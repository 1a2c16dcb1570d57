"""The template bank: a body-centred cubic lattice of tracks over the spindown's search range, cut into patches.

In the coordinates of the `Geometry`, a template at the distance d from a signal loses the fraction d² of its power. No
point is farther than a·√5/4 from a body-centred cubic lattice whose cube has the side a, and in three dimensions no
lattice covers with fewer points. For the worst mismatch m, that gives

    a = 4·√(m/5),    templates ≈ 2·volume/a³.

Along its cube's diagonal the lattice is rows of points a·√3/2 apart, which stand on a hexagonal lattice with the
spacing a·√(2/3), each row shifted by a third of a step against its neighbours. The rows run along the mean frequency.
The chirps form a cone, which unrolls into a plane without distortion, and the lattice there gives their shapes.

Within a patch of 32 shapes by 32 frequencies the templates differ from the middle one only slowly. Their differences
w then follow from a few dozen samples, w_k ≈ Σ_j w(t_j)·P_jk (an interpolative decomposition), so

    S = Σ_k x_k·middle_k·w_k ≈ Σ_j w(t_j)·[Σ_k P_jk·middle_k·x_k],

and the bracket is worked out once for all 1024. P changes slowly too, so middle·x is first added up in a few hundred
segments, and k then counts those.
"""

import math

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg

from pnsjax.base.arrays import Array, Scalar, padded, power_of_two, pytree, resized, single
from pnsjax.base.phasors import TURN
from pnsjax.detect.metric import harmonic_scale
from pnsjax.detect.spindown.geometry import Geometry, extents

SHAPES = 32
FREQUENCIES = 32
_MISMATCH = 0.3  # m; the polish wins the loss back
_HARMONIC_MISMATCH = 0.45  # peaks of several harmonics have broader feet
_SAMPLING_ERROR = 0.04  # rms error of a template's sum, relative to the noise; the polish is exact
_SEGMENT_ERROR = 0.05  # likewise, from taking w as constant in a segment; it costs the square of that in power
# The samples are fitted to so many random templates. Those far from their cluster's centre are rare but hardest to
# follow, so they get draws of their own.
_TYPICAL_WAVES, _FAR_WAVES = 320, 64
_FEWEST_SEGMENTS, _FEWEST_SAMPLES = 256, 48  # enough for most banks, which then share a compiled program


@pytree
class Bank:
    """Coordinates are those of the `Geometry`. Tables are padded; `patches` says how many rows are real."""

    patches: Scalar
    cluster: Int[Array, " rows"]  # which cluster of shapes each patch uses
    frequency: Float[Array, " rows"]  # coordinate 0 at each patch's middle
    centres: Float[Array, "clusters dimensions"]  # of each cluster
    shapes: Float[Array, "clusters shapes dimensions"]  # from their cluster's centre
    reach: Float[Array, "clusters shapes 2"]  # lowest and highest coordinate 0 that the search range gives a shape
    steps: Float[Array, " frequencies"]  # coordinate 0 from the patch's middle; the second half mirrors the first
    sample_basis: Float[Array, "dimensions samples"]  # the basis at the sample times [turns]
    spreading: Float[Array, "samples segments"]  # P


def _cube(harmonics: int) -> float:
    """The side a [rad]."""
    return 4 * math.sqrt((_MISMATCH if harmonics == 1 else _HARMONIC_MISMATCH) / 5) / harmonic_scale(harmonics)


def estimate_templates(geometry: Geometry, harmonics: int) -> float:
    """Those that fill the volume, and those that the faces and edges add."""
    length, half_surface, volume = extents(geometry)
    side = _cube(harmonics)
    return 2 * volume / side**3 + 1.5 * half_surface / side**2 + length / side


def build_bank(geometry: Geometry, weights: np.ndarray, harmonics: int) -> tuple[Bank, int]:
    """The bank, and the number of templates in it."""
    side = _cube(harmonics)
    step = side * math.sqrt(3) / 2
    tracks, reach = _chirp_shapes(geometry, side * math.sqrt(2 / 3), step)
    groups = _clusters(tracks[:, 1:], np.arange(len(tracks)))
    centres = np.stack([tracks[group].mean(0) for group in groups])
    centres[:, 0] = 0
    shapes = np.stack([padded(tracks[g] - c, SHAPES, mode="edge") for g, c in zip(groups, centres, strict=True)])
    cluster, frequency = [], []
    for index, group in enumerate(groups):
        low, high = reach[group, 0].min(), reach[group, 1].max()
        count = math.ceil((high - low) / (step * FREQUENCIES))
        cluster += [index] * count
        frequency += list((low + high) / 2 + step * FREQUENCIES * (np.arange(count) - (count - 1) / 2))
    steps = step * np.outer([1, -1], np.arange(FREQUENCIES // 2) + 0.5).ravel()
    samples, spreading = _sampling(np.asarray(geometry.basis), weights, shapes, steps, harmonics)
    rows = 512 if len(cluster) <= 512 else power_of_two(max(len(cluster), 4096))  # few sizes, so few compilations
    clusters = power_of_two(max(len(groups), rows // 16))
    bank = Bank(
        patches=np.int32(len(cluster)),
        cluster=padded(np.array(cluster, np.int32), rows),
        frequency=padded(np.array(frequency), rows),
        centres=padded(centres, clusters),
        shapes=padded(shapes, clusters),
        reach=padded(np.stack([padded(reach[group], SHAPES) for group in groups]), clusters),
        steps=steps,
        sample_basis=geometry.basis[:, samples] / TURN,
        spreading=spreading,
    )
    return bank, round(np.diff(reach).sum() / step)


def _chirp_shapes(geometry: Geometry, spacing: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Tracks (shapes, dimensions) that cover the range's chirps, and each one's range of coordinate 0."""
    low2, high2 = geometry.omega2
    travel = np.r_[0, np.cumsum(np.linalg.norm(np.diff(geometry.curve[:, 1:], axis=0), axis=1))]
    travel = travel * high2 / spacing + np.linspace(0, 8, travel.size)
    rows = np.interp(np.linspace(0, travel[-1], math.ceil(3 * travel[-1])), travel, np.arange(travel.size))
    curve = np.stack([np.interp(rows, np.arange(travel.size), column) for column in geometry.curve.T], 1)
    # The chirp changes sign with f3; a signed radius keeps the direction continuous through 0.
    sign = np.where(np.interp(rows, np.arange(travel.size), geometry.f3) < 0, -1, 1)
    radius = sign * np.maximum(np.linalg.norm(curve[:, 1:], axis=1), 1e-300)
    turn = np.linalg.norm(np.diff(curve[:, 1:] / radius[:, None], axis=0), axis=1)
    angle = np.r_[0, np.cumsum(turn)]

    counts = 2 + np.ceil(3 * (high2 - low2) * np.abs(radius) / spacing).astype(int)
    row = np.repeat(np.arange(len(curve)), counts)
    omega2 = low2 + (high2 - low2) * (np.arange(row.size) - (np.cumsum(counts) - counts)[row]) / (counts[row] - 1)
    i, j = _hexagonal_cell(omega2 * radius[row] * np.exp(1j * angle[row]) / spacing)
    _, first, shape = np.unique(i * 2**24 + j, return_index=True, return_inverse=True)
    members = np.bincount(shape)
    tracks = np.stack([np.bincount(shape, omega2 * column[row]) / members for column in curve.T], 1)
    tracks[:, 0] = step * ((i - j)[first] % 3 - 1) / 3  # the stagger that makes the lattice body-centred
    reach = np.tile([np.inf, -np.inf], (members.size, 1))
    np.minimum.at(reach[:, 0], shape, omega2 * curve[row, 0])
    np.maximum.at(reach[:, 1], shape, omega2 * curve[row, 0])
    return tracks, reach + geometry.omega1 * geometry.spread + 0.6 * step * np.array([-1, 1])


def _hexagonal_cell(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole numbers i, j of the lattice point i + j·exp(iπ/3) nearest to each complex point."""
    j = point.imag * 2 / math.sqrt(3)
    cube = np.stack([point.real - j / 2, j, -point.real - j / 2])
    whole = np.round(cube)
    whole[np.abs(whole - cube).argmax(0), np.arange(point.size)] -= whole.sum(0)
    return whole[0].astype(np.int64), whole[1].astype(np.int64)


def _clusters(chirps: np.ndarray, members: np.ndarray) -> list[np.ndarray]:
    """Compact groups of at most SHAPES, by halving along the longest direction."""
    if members.size <= SHAPES:
        return [members]
    centred = chirps[members] - chirps[members].mean(0)
    order = members[np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1])]
    cut = SHAPES * (math.ceil(members.size / SHAPES) // 2)
    return _clusters(chirps, order[:cut]) + _clusters(chirps, order[cut:])


def _sampling(
    basis: np.ndarray, weights: np.ndarray, shapes: np.ndarray, steps: np.ndarray, harmonics: int
) -> tuple[np.ndarray, np.ndarray]:
    """Sample bins, and the matrix that spreads a patch's waveforms from them to all the segments.

    Pivoted QR picks the bins that tell most about a random set of the waveforms; least squares does the rest.
    """
    rng = np.random.default_rng(0)
    count, tracks = _TYPICAL_WAVES + _FAR_WAVES, shapes.reshape(-1, shapes.shape[-1])
    far = np.sum(tracks**2, 1) ** 2 + 1e-12
    tracks = np.vstack([rng.choice(tracks, _TYPICAL_WAVES), rng.choice(tracks, _FAR_WAVES, p=far / far.sum())])
    tracks[:, 0] += rng.choice(steps, count)
    tracks *= np.where(np.arange(count) % 2, harmonics, rng.integers(1, harmonics + 1, count))[:, None]
    phases = (tracks @ basis + rng.uniform(0, TURN, (count, 1))).astype(np.float32)
    waves = np.cos(phases)
    live = np.flatnonzero(weights > 0)
    pool = live[np.unique(np.round((live.size - 1) * np.sin(np.linspace(0, np.pi / 2, 256)) ** 2).astype(int))]
    share = np.diff(np.interp(np.r_[0, (pool[1:] + pool[:-1]) / 2, pool[-1]], live, np.cumsum(weights[live])))
    triangle, order = linalg.qr(waves[:, pool] * np.sqrt(share), mode="r", pivoting=True)
    left = np.cumsum((triangle[: pool.size] ** 2).sum(1)[::-1])[::-1]
    size = min(16 * math.ceil(max(np.sum(left > _SAMPLING_ERROR**2 * left[0]), _FEWEST_SAMPLES) / 16), 128)
    samples = pool[order[:size]]
    spreading = np.linalg.pinv(waves[:, samples].astype(float), 1e-5).astype(np.float32) @ _in_segments(waves, weights)
    return padded(samples, size), padded(spreading, size)


def _in_segments(waves: Float[np.ndarray, "waves bins"], weights: np.ndarray) -> Float[np.ndarray, "waves segments"]:
    """Their weighted means in the longest segments that keep the typical ones' power. Each has 2ⁿ bins, or the rest."""
    weights = single(weights + 1e-20)
    power = np.sum(waves[:_TYPICAL_WAVES] ** 2 @ weights)
    while weights.size >= 2 * _FEWEST_SEGMENTS:
        even = (resized(rows, weights.size + weights.size % 2) for rows in (weights, waves * weights))
        paired, sums = (rows[..., ::2] + rows[..., 1::2] for rows in even)
        means = sums / paired
        if np.sum(means[:_TYPICAL_WAVES] ** 2 @ paired) < (1 - _SEGMENT_ERROR**2) * power:
            break
        waves, weights = means, paired
    return waves
