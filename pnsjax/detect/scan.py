"""A scan: the search of one kind of track with one number of harmonics. Each kind has its own subclass."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy import special

from pnsjax.base.arrays import Array, Ranges, Reals, merge_bins, on_device, single
from pnsjax.base.devices import batch_size, in_batches, map_trials
from pnsjax.base.jit import jitted
from pnsjax.base.phasors import TURN
from pnsjax.detect.kind import TrackKind
from pnsjax.detect.metric import Metric, harmonic_scale
from pnsjax.detect.power import TemplateSums, template_power, template_sums
from pnsjax.detect.tails import SharedTail, Tail
from pnsjax.detect.transport import TransportMap
from pnsjax.model.spin import SpinLaw
from pnsjax.model.stretches import Stretch, seen_stretch
from pnsjax.noise import Covariance, Grid, NoiseModel

# The rarity from which a peak is `followed`. Those of nulls are not, and one null in a million has such a peak.
STRONG = 14.0
TRIALS_AT_ONCE = 256  # that are ranked; a free track's peak takes 70 kB
MANY_PEAKS = 512  # the host takes the masses of fewer in less time than a program for them would compile

# Draws a random template θ, and gives the log of its density over the prior's, ln(q/π).
TemplateProposal = Callable[[np.random.Generator], tuple[np.ndarray, float]]


class ScanKernel(ABC):
    """A scan's compiled part: a pytree, which the plan copies to the device in float32."""

    # If set, it is called with (trials, clocks, bins) of a whole block, and its results have that first axis too.
    takes_blocks: ClassVar[bool] = False

    @abstractmethod
    def __call__(self, series: jax.Array) -> tuple[Array, Any]:
        """(clocks, bins) -> the power (peaks,) of the highest few peaks, and their places (peaks, k)."""


class Leak(NamedTuple):
    """The highest power that the trend alone gives under `paper`, and its template."""

    power: float
    theta: np.ndarray


@dataclass(frozen=True)
class Scan(ABC):
    """It runs on the noise model's series, with `factor` bins merged into one."""

    kind: TrackKind
    ranges: Ranges
    harmonics: int
    factor: int
    noise: NoiseModel

    seconds_per_bin: ClassVar[float] = 3e-7  # of one trial on one core, beside its `flop`: to heterodyne by each peak
    kernel_error: ClassVar[float] = 1e-3  # the most by which its kernel's powers differ from float64's, relatively
    most_fitted_peaks: ClassVar[int | None] = None  # from which a fit starts, if each one is costly to polish

    # What a kind must supply.

    @abstractmethod
    def kernel(self) -> ScanKernel: ...

    @property
    @abstractmethod
    def templates(self) -> int:
        """How many it tries."""

    @property
    @abstractmethod
    def flop(self) -> float:
        """The arithmetic of one trial."""

    # What a kind may replace. A kind that is made from a `SpinFamily` has all that it needs.

    def parameters(self, places: Float[np.ndarray, "*peaks k"]) -> Float[np.ndarray, "*peaks parameters"]:
        """The kernel's places as θ, inside the ranges."""
        return np.clip(places, *np.transpose(self.ranges))

    def peaks(self, power: np.ndarray, places: Any) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's results as powers (trials, peaks) and θ."""
        return power, self.parameters(np.asarray(places, float))

    def followed(
        self, values: np.ndarray, power: np.ndarray, theta: np.ndarray, law: SpinLaw | None
    ) -> np.ndarray | None:
        """A better top than the kernel found among the data's peaks, if it pays to seek one on the host.

        `law` is the track of a strong peak that a scan with less freedom has found.
        """
        return None

    def polished(self, values: np.ndarray, starts: Float[np.ndarray, "tracks parameters"]) -> np.ndarray:
        """The highest top that these tracks lead to, in the parameters that the fit takes."""
        return starts[0]

    def nearest(self, law: SpinLaw) -> Float[np.ndarray, "tracks parameters"]:
        """Its tracks that follow this one, for a scan that may have missed them. A lattice misses none."""
        return np.zeros((0, len(self.kind.parameters)))

    @property
    def prior_box(self) -> Ranges:
        """The range of each parameter, if the prior is uniform over them; or none, if the kind has its own prior."""
        return self.ranges

    def prior_tracks(self, rng: np.random.Generator) -> tuple[Float[np.ndarray, "tracks parameters"], int]:
        """For a kind with its own prior: tracks from it, and how many were drawn to find these within the search."""
        raise NotImplementedError

    def transport(self, peak: np.ndarray, width: float, ranges: Ranges | None = None) -> TransportMap:
        """The sampling coordinates around a peak, on the scan's ranges or on narrower ones."""
        return self.kind.transport(self.metric, ranges or self.ranges, peak, width)

    def log_peak_mass(
        self,
        power: Float[np.ndarray, " peaks"],
        theta: Float[np.ndarray, "peaks parameters"],
        ranges: Ranges | None = None,
    ) -> np.ndarray:
        """ln ∫π(θ)·exp(-d²/2σ²)·dθ, the prior's mass under each peak. That of many peaks is taken on the device."""
        widths, ranges = self.peak_width(np.maximum(2 * power - 1, 1)), ranges or self.ranges
        if len(theta) < MANY_PEAKS:
            peaks = zip(theta, widths, strict=True)
            return np.array([self.kind.transport(self.metric, ranges, *peak).log_mass for peak in peaks])
        function = partial(peak_masses, *on_device((self.metric, np.array(ranges, float))), kind=self.kind)
        return in_batches(function, (single(theta), single(widths)), batch_size(len(theta), MANY_PEAKS))

    @property
    def favoured(self) -> "Scan | None":
        """The scan of a small part of its ranges, if signals are as likely there as in all the rest."""
        return None

    def tail_at(self, theta: Float[np.ndarray, "*tracks parameters"]) -> Tail:
        """What ranks a peak on these tracks."""
        if self.favoured is None:
            return self.tail
        return SharedTail(self.tail.extents, self.sums, part=self.favoured.tail, inside=self.is_favoured(theta))

    @property
    def extents(self) -> tuple[float, ...]:
        """The length, half surface and volume of its ranges in phase distance, unless it has a `tail` of its own."""
        raise NotImplementedError

    @property
    def slowest_corner(self) -> Float[np.ndarray, " parameters"]:
        """The track that makes the fewest cycles."""
        return np.transpose(self.ranges)[0]

    @property
    def stage_lengths(self) -> tuple[float, ...]:
        """The coherent lengths [s] through which peaks are followed, if the scan can work in stages."""
        return ()

    @property
    def bytes_per_trial(self) -> int:
        """Of working memory, for a kernel that `takes_blocks`."""
        return 0

    @property
    def warnings(self) -> list[str]:
        return []

    def remarks_on(self, theta: Float[np.ndarray, " parameters"]) -> list[str]:
        """Warnings about a significant peak on this track."""
        return []

    def template_proposal(self, power: float) -> TemplateProposal:
        """For importance sampling: templates about as dense as the noise peaks of this power. Uniform by default."""
        lows, highs = np.transpose(self.ranges)
        return lambda rng: (np.asarray(rng.uniform(lows, highs)), 0.0)

    def sums_along(
        self, values: np.ndarray, low: float, high: float, harmonics: int
    ) -> tuple[np.ndarray, np.ndarray, TemplateSums]:
        """For a box of one parameter: an even grid that resolves every peak, the edges of its cells, and its sums."""
        raise NotImplementedError

    def bulk_sums(self, values: np.ndarray, theta: np.ndarray, harmonics: int) -> tuple[TemplateSums, np.ndarray]:
        """For a box of several: the sums of many tracks, taken on the device, and their mean frequencies."""
        raise NotImplementedError

    # The same for every kind.

    @cached_property
    def grid(self) -> Grid:
        return self.noise.grid.merged(self.factor)

    @cached_property
    def covariance(self) -> Covariance:
        return self.noise.covariance.merged(self.factor)

    @cached_property
    def weights(self) -> Float[np.ndarray, " bins"]:
        """Each bin's share of the information."""
        return self.merged(self.noise.time_weights)

    @cached_property
    def bias(self) -> Float[np.ndarray, "clocks bins"]:
        """The part of the trend that `paper` leaves in the series."""
        return self.merged(np.asarray(self.noise.whiten.by_clock(self.noise.whiten.bias)))

    @cached_property
    def metric(self) -> Metric:
        return Metric.of(self.grid.tau, self.weights)

    @cached_property
    def tau(self) -> Float[np.ndarray, " bins"]:
        """The bins' middles; the padding stays at the window's end."""
        return np.minimum(self.grid.tau, self.grid.width * self.grid.used)

    def merged(self, values: np.ndarray) -> np.ndarray:
        """From the noise model's bins to the scan's."""
        return merge_bins(values, self.factor)

    def turns(self, theta: Float[np.ndarray, "*tracks parameters"]) -> Float[np.ndarray, "*tracks bins"]:
        return np.asarray(self.kind.laws(theta).phase(self.tau)) / TURN

    def rarity(self, power: Reals, theta: Float[np.ndarray, "*tracks parameters"]) -> Any:
        """Minus the log of the number of noise peaks that it expects to rank above these."""
        if theta.ndim == 3 and len(theta) > TRIALS_AT_ONCE:
            blocks = (slice(first, first + TRIALS_AT_ONCE) for first in range(0, len(theta), TRIALS_AT_ONCE))
            return np.concatenate([self.rarity(np.asarray(power)[block], theta[block]) for block in blocks])
        return -self.tail_at(theta).log_peaks(power)

    def is_favoured(self, theta: Float[np.ndarray, "*tracks parameters"]) -> Any:
        if self.favoured is None:
            return False
        lows, highs = np.transpose(self.favoured.ranges)
        return np.all((theta >= lows) & (theta <= highs), -1)

    def mean_frequency(self, theta: Float[np.ndarray, "tracks parameters"]) -> Float[np.ndarray, " tracks"]:
        return np.asarray(self.metric.slope(self.kind.laws(theta).phase(self.metric.tau)))

    def direct_sums(
        self, values: Float[np.ndarray, "clocks bins"], theta: Float[np.ndarray, "tracks parameters"], harmonics: int
    ) -> TemplateSums:
        """In float64, over every bin in which a track is seen."""

        def sums(block: np.ndarray) -> TemplateSums:
            laws = self.kind.laws(block)
            start, stop = seen_stretch(laws, math.inf)
            first, last = np.searchsorted(self.tau, np.min(start)), np.searchsorted(self.tau, np.max(stop), "right")
            seen = slice(max(first - 1, 0), last + 1)  # with a bin to spare, so that it is never empty
            turns = np.asarray(laws.phase(self.tau[seen])) / TURN
            envelope = laws.envelope(self.tau[seen]) if isinstance(laws, Stretch) else None
            return template_sums(values[:, seen], self.covariance.within(seen), turns, harmonics, envelope)

        blocks = np.array_split(theta, min(1 + len(theta) * self.grid.size // 2**18, len(theta)))
        return TemplateSums.joined([sums(block) for block in blocks])

    def peak_width(self, curvature: Reals) -> Any:
        """σ in phase distance [rad], for a peak whose first harmonic alone would fall as exp(-curvature·d²/2)."""
        return 1 / harmonic_scale(self.harmonics) / np.sqrt(curvature)

    def log_phase_mean(self, length: Reals) -> Any:
        """ln of the mean of exp(n·s) over unit vectors n, for a template's m complex sums s of this length:

        (m - 1)!·(2/|s|)^(m-1)·I_(m-1)(|s|). It is how the likelihood averages over the unknown phases.
        """
        m, length = self.sums, np.maximum(length, 1e-3)
        bessel = special.i0e(length) if m == 1 else special.ive(m - 1, length)  # the first is ten times faster
        return special.gammaln(m) + (m - 1) * np.log(2 / length) + np.log(bessel) + length

    @cached_property
    def leak(self) -> Leak:
        corner = self.slowest_corner
        if not self.bias.any():
            return Leak(0.0, corner)
        # The Hann window's side lobes are about 2 rad/s wide, so the highest lies within 3 rad/s of the corner.
        nearby = corner + np.outer(np.linspace(0, 3, 13), np.arange(corner.size) == 0)
        nearby = np.minimum(nearby, np.transpose(self.ranges)[1])
        power = template_power(self.bias, self.covariance, self.turns(nearby), self.harmonics)
        return Leak(float(power.max()), nearby[power.argmax()])

    @cached_property
    def tail(self) -> Tail:
        """The noise peaks of a coherent search of the whole window, which bounds a staged one from above."""
        scale = harmonic_scale(self.harmonics)
        return Tail(tuple(extent * scale**k for k, extent in enumerate(self.extents, 1)), self.sums, self.leak.power)

    @property
    def sums(self) -> int:
        """How many exponential powers add up in a template."""
        return self.harmonics * len(self.noise.information)


@jitted
def peak_masses(metric: Metric, ranges: Array, peaks: tuple[Array, Array], *, kind: TrackKind) -> jax.Array:
    return map_trials(lambda peak: kind.transport(metric, ranges, *peak).log_mass, peaks)
