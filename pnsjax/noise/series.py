"""From counts to the whitened series that the scans transform, in the same way for the data and for every trial.

In bin k a detector counts n_k. Without rotation its mean is μ_k, of which s_k come from the star, and its variance is
v_k = D·μ_k, where D is the dispersion (the Fano factor). A weak modulation makes the mean μ_k + M·s_k·cos φ_k, so
the slope of ln L at M = 0, the score, is

    Σ_k x_k·cos φ_k,    with the series    x_k = w_k·(n_k - μ_k),    w_k = s_k/v_k.

That is the `score` statistic, the most powerful test against a weak signal (Rao's score test). Each trial refits its
trend by one step of Fisher scoring. This projects out the trend's modes u_p, which are the trend's polynomials times
s_k/√v_k, made orthonormal:

    x_k = w_k·√v_k·[r_k - Σ_p u_pk·(u_p·r)],    r_k = (n_k - μ_k)/√v_k.

The covariance of x is then diag(w²v) - TᵀT, with T_pk = w_k·√v_k·u_pk. Detectors with known offsets share a "clock",
and add into one series. Each clock's series is scaled so that Σ w²v = 1.

The `paper` statistic takes a Hann window for w, and subtracts no trend unless asked to.
"""

from jaxtyping import Float

from pnsjax.base.arrays import Array, ArrayT, matmul, merge_bins, namespace, pytree, resized, static

_LEAST_VARIANCE_RATIO = 0.05  # keeps a trial with next to no counts from dividing by zero


@pytree
class Filter:
    """The map from the deviation d = n - μ to the series: Σ over a clock of weight·d + bias - removedᵀ·(probe·d)."""

    weight: Float[Array, "detectors bins"]  # w
    bias: Float[Array, "detectors bins"]  # w times the part of the trend that `paper` leaves in
    probe: Float[Array, "detectors terms bins"]  # u/√v
    removed: Float[Array, "detectors terms bins"]  # T
    variance_response: Float[Array, "detectors bins"]  # times d, summed over a clock: the variance's relative change
    alpha_response: Float[Array, "detectors bins"]  # times d, summed: the change of α
    clocks: tuple[int, ...] = static()  # each detector's

    def linear(self, deviation: Float[Array, "detectors bins"]) -> Float[Array, "clocks bins"]:
        """The series, on the scale of the trend's variance."""
        refit = matmul(self.probe, deviation[..., None]).swapaxes(1, 2)
        return self.by_clock(self.weight * deviation + self.bias - matmul(refit, self.removed)[:, 0])

    def __call__(self, deviation: Float[ArrayT, "detectors bins"]) -> Float[ArrayT, "clocks bins"]:
        """The series, scaled to the variance that its own counts imply."""
        xp = namespace(deviation, self.weight)
        variance_ratio = 1 + self.by_clock((self.variance_response * deviation).sum(-1))
        return self.linear(deviation) * xp.maximum(variance_ratio, _LEAST_VARIANCE_RATIO)[:, None] ** -0.5

    def transposed(self, template: Float[Array, "clocks bins"]) -> Float[Array, "detectors bins"]:
        """The weights g with Σ g·d = Σ template·(series - bias), for any deviation d."""
        by_detector = namespace(template).stack([template[clock] for clock in self.clocks])
        absorbed = matmul(matmul(self.removed, by_detector[..., None]).swapaxes(1, 2), self.probe)[:, 0]
        return self.weight * by_detector - absorbed

    def by_clock(self, rows: Float[Array, " detectors *rest"]) -> Float[Array, " clocks *rest"]:
        """Add up the detectors of each clock."""
        members = [[d for d, c in enumerate(self.clocks) if c == clock] for clock in sorted(set(self.clocks))]
        return namespace(rows).stack([sum((rows[d] for d in rest), rows[first]) for first, *rest in members])


@pytree
class Covariance:
    """The series' covariance without a signal: diag(variance) - trendᵀ·trend, for each clock.

    `paper` divides every template by the total variance alone; it has `whiten` off.
    """

    variance: Float[Array, "clocks bins"]  # w²v, summing to 1 for each clock
    trend: Float[Array, "clocks terms bins"]  # T
    whiten: bool = static()

    def merged(self, factor: int) -> "Covariance":
        return Covariance(merge_bins(self.variance, factor), merge_bins(self.trend, factor), self.whiten)

    def unwhitened(self) -> "Covariance":
        return Covariance(self.variance, self.trend[:, :0], False)

    def within(self, bins: slice) -> "Covariance":
        return Covariance(self.variance[:, bins], self.trend[..., bins], self.whiten)

    def resized(self, bins: int) -> "Covariance":
        """That of the first bins alone, or with empty ones added."""
        return Covariance(resized(self.variance, bins), resized(self.trend, bins), self.whiten)
