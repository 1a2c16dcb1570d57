"""A built-in model near one of its peaks. Its track is straightened by its kind's transport map."""

import math

import jax
import numpy as np
from jaxtyping import Float
from scipy import special

from pnsjax.base.arrays import Array, namespace, pytree, resized, static
from pnsjax.base.devices import with_float64
from pnsjax.bayes.density import PEAK_REACH, Density, Model, Placed, Straightening, Target
from pnsjax.bayes.mode import Mode, Start, climb_peak, integrate
from pnsjax.bayes.model import SignalModel, StartingPeak, build_models
from pnsjax.bayes.numpyro_models import numpyro_model, tabulated_model
from pnsjax.bayes.priors import SHAPE_WIDTH, Marginals, Priors
from pnsjax.bayes.pulse import Pulse, wave
from pnsjax.bayes.rate_terms import RateTerms, log_ratio
from pnsjax.bayes.record import Record
from pnsjax.bayes.ridge import Misfit, Ridge
from pnsjax.bayes.site_starts import bounded_start, default_starts
from pnsjax.bayes.templates import Templates, at_track
from pnsjax.bayes.weak_signal import PHASES, response
from pnsjax.detect import BoxMap, Search, TrackKind, TransportMap

_TRACK_STEP = 0.7  # in a transport map's normals, which are somewhat wider than the peak


@pytree
class KindStraightening(Straightening):
    """The coordinates are the transport map's normals, and then x."""

    transport: TransportMap
    table: Array | None  # for a kind with its own prior: its `phase_table`, and the peak's phase at those times
    peak_phase: Array | None
    kind: TrackKind = static()

    def place(self, coordinates: Float[Array, "*points size"]) -> Placed:
        transport = self.transport
        normals, x = coordinates[..., : transport.size], coordinates[..., transport.size :]
        point, log_ratio = transport.place(normals)
        theta = transport.anchor + point
        # A soft wall keeps a chain on this peak. The weak-signal evidence has the rest of the prior.
        log_jacobian = transport.log_normal(normals) - log_ratio - (transport.mismatch(point) / PEAK_REACH) ** 4
        if self.table is not None and self.peak_phase is not None:
            return Placed(x, {"track": self.peak_phase + self.kind.drift(point, self.table)}, theta, log_jacobian)
        assert isinstance(transport, BoxMap)
        track = {name: theta[..., k] for k, name in enumerate(self.kind.names)}
        return Placed(x, track, theta, log_jacobian - transport.log_prior)

    def place_all(self, coordinates: Float[np.ndarray, "points size"]) -> Placed:
        """In NumPy, as a transport map is slow to compile."""
        return self.place(coordinates)


@pytree
class PeriodStraightening(Straightening):
    """Priors on periods can be far narrower than the peak, which a transport map does not know. A ridge does."""

    ridge: Ridge
    priors: Marginals

    @classmethod
    def at(cls, density: Density, priors: Marginals, peak: StartingPeak) -> "PeriodStraightening":
        assert priors.periods
        top, widths = np.zeros((2, sum(math.prod(shape) for _, shape in density.layout)))
        values = priors.periods.values(peak.theta)
        for k, prior in enumerate(priors.periods.sites(priors.track).values()):
            shares = (np.r_[prior.quantile(np.array([0.16, 0.84])), values[k]] - prior.ends[0]) / np.ptp(prior.ends)
            low, high, top[k] = special.logit(shares.clip(1e-4, 1 - 1e-4))
            widths[k] = (high - low) / 2
        metric, precision = peak.transport.metric, 1 / peak.transport.width
        phase = priors.kind.law(*peak.theta).phase(metric.tau)
        misfit = Misfit(density, metric.tau, metric.weight, phase, precision, 0 * density.phase, 0.0)
        return cls(Ridge.at(misfit, top, widths, (0, 1, 2)), priors)

    def place(self, coordinates: Float[Array, " size"]) -> Placed:
        return self._with_theta(self.ridge.place(coordinates))

    def place_all(self, coordinates: Float[np.ndarray, "points size"]) -> Placed:
        return self._with_theta(self.ridge.place_all(coordinates))

    def _with_theta(self, placed: Placed) -> Placed:
        periods, xp = self.priors.periods, namespace(placed.x)
        assert periods
        low, high = (
            xp.stack([prior.knots[end] for prior in periods.sites(self.priors.track).values()]) for end in (0, -1)
        )
        return placed._replace(theta=periods.theta(low + (high - low) * (1 + xp.tanh(placed.x[..., :3] / 2)) / 2))


def make_target(model: SignalModel, peak: StartingPeak) -> tuple[Target, Start]:
    """The start is the weak-signal estimate."""
    pulse, kind, law = model.pulse, model.kind, model.kind.law(*peak.theta)
    template = at_track(model, peak.theta)
    shape = _likeliest_shape(model, template)
    x, information = (part[0] for part in response(model, template, shape[None]))
    best_phase = np.argmax((-x if pulse.cold else x) / np.sqrt(information), -1)
    x, information = (part[np.arange(best_phase.size), best_phase] for part in (x, information))
    m_error = float(information.sum() ** -0.5)
    M, m_start = bounded_start(x.sum() / information.sum(), m_error, model.priors.M.ends)

    # A trend absorbs part of a slow wave, which the estimate of M may then miss by more than its error.
    depth = (1.1 * abs(M) + 5 * m_error) * float(np.abs(wave(pulse.series(shape), PHASES)).max())
    nodes = [w.following(law).near(law, pulse.harmonics, depth * w.detector.contrast) for w in model.windows]
    record = Record.of(model.plan, model.windows, nodes, law).roomy()

    phase_errors = np.minimum(1 / (abs(M) * np.sqrt(information)), 1)
    fastest = np.abs(law.omega(peak.transport.metric.tau)).max()
    shape_step = np.full(shape.size, min(m_error / abs(M) / SHAPE_WIDTH, 1))
    starts = {
        "M": m_start,
        "shape": Start(shape / SHAPE_WIDTH, shape_step),
        "alpha": bounded_start(model.plan.noise.alpha, model.null.alpha_error, model.priors.alpha.ends)[1],
        **default_starts(record, model.windows, phase_errors, fastest),
    }
    starts = {name: start for name, start in starts.items() if np.size(start.centre)}
    periods = model.priors.periods.sites(model.priors.track) if model.priors.periods else {}
    layout = (*((name, ()) for name in periods), *((name, np.shape(start.centre)) for name, start in starts.items()))
    keywords: dict[str, object] = {"priors": model.priors}
    if not model.priors.track:
        keywords |= {"tau": record.tau, "omega": law.omega(record.tau)}
    function = numpyro_model if model.priors.track else tabulated_model
    density = Density(record.in_float32(), pulse, keywords, PHASES[best_phase], Model(function, function), layout)
    straightening: Straightening = KindStraightening(peak.transport, None, None, kind)
    if periods:
        straightening = PeriodStraightening.at(density, model.priors, peak)
    elif not model.priors.track:
        table = kind.phase_table(np.asarray(record.tau), peak.theta)
        straightening = KindStraightening(peak.transport, table, record.reference, kind)
    track = Start(np.zeros(peak.transport.size), np.full(peak.transport.size, _TRACK_STEP))
    return Target(density, straightening), Start.joined([track, *starts.values()])


def _likeliest_shape(model: SignalModel, template: Templates) -> Float[np.ndarray, " free_terms"]:
    """The higher harmonics' sums relative to the first's, in the clock that tells most."""
    if not model.pulse.free:
        return np.zeros(0)
    sums = template.sums.sums[0, model.plan.noise.information.argmax()]
    relative = (sums * np.exp(-1j * np.angle(sums[0]) * np.arange(1, sums.size + 1)) / np.abs(sums[0]))[1:]
    return np.clip(np.r_[relative.real, relative.imag], -3 * SHAPE_WIDTH, 3 * SHAPE_WIDTH)


def find_mode(model: SignalModel, peak: StartingPeak, rng: np.random.Generator) -> tuple[StartingPeak, Mode]:
    """The exact posterior about a peak of the weak-signal likelihood, and that peak, which may have been moved."""
    for attempts_left in (2, 1, 0):
        target, start = make_target(model, peak)
        top = climb_peak(target.heights, start.centre, start.factor)
        # The search's peak is that of a weak signal's likelihood; a very strong one can lie a few widths off.
        theta, width = target.straightening.place_all(top.centre[None]).theta[0], float(peak.transport.width)
        if not attempts_left or not 4 * width**2 < peak.mismatch(theta) < PEAK_REACH:
            break
        peak = model.peak_at(theta, 1.5 * width)
    return peak, integrate(target, top, model.null.log_evidence(target.density.record), rng)


def likelihood_error(found: Search) -> float:
    """The largest difference in ln L between the device and float64 on the host, around a search's best peak."""
    model = build_models(found, Pulse.of("sinusoid"), Priors(), found.best.spin)[0]
    target, start = make_target(model, model.starting_peaks[0])
    points = start.centre + start.steps * np.random.default_rng(0).normal(size=(8, start.centre.size))
    record, pulse, errors = target.density.record, model.pulse, []
    for draw in map(target.parameters(points).at, range(len(points))):
        nodes, trend = record.nodes[0], resized(draw.trends[0].terms, record.nodes[0].basis.shape[1])
        drift = (model.kind.law(*draw.theta).phase(record.tau) - record.reference)[record.parts[0]] + draw.phase[0]
        terms = RateTerms(drift, draw.M[None], pulse.fixed, draw.trends[0].log_rate, nodes.basis @ trend)
        exact = log_ratio(jax.tree.map(lambda leaf: leaf.astype(float), nodes), terms)
        errors.append(abs(float(with_float64(jax.jit(log_ratio))(nodes, terms)) - exact))
    return float(np.max(errors))
