"""A burst: what one or more detectors recorded."""

import dataclasses
import hashlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pnsjax.base import limits
from pnsjax.base.choices import TimeUnit
from pnsjax.base.errors import InputError, check_number
from pnsjax.base.result import Result, Rows, plain, seconds
from pnsjax.data.checks import checked_amounts, checked_dead_time, live_intervals
from pnsjax.data.clock import as_instant, as_seconds, missing_stamps
from pnsjax.data.copies import refuse_copies
from pnsjax.data.dates import instant_of, lag_between
from pnsjax.data.description import describe_detector, detector_keys
from pnsjax.data.detector import Detector
from pnsjax.data.energies import as_mev, energy_weighted, range_text, within
from pnsjax.data.sky import check_latitude, light_delays, position_of

PerDetector = float | Mapping[str, float] | Sequence[float]


@dataclass(frozen=True, eq=False, repr=False)
class Burst(Result):
    """Build one with `from_times`, `from_counts`, `combine`, `pnsjax.read` or `pnsjax.simulate`.

    reference: the UTC instant of 0 s as ISO text, if the input was dated.
    provenance: what a reader understood: file, format, column, unit and scale; and why, in keys like "unit_reason".
    clock_at_zero: what an undated file's clock reads at 0 s, if that was taken off to keep the nanoseconds.
    """

    detectors: tuple[Detector, ...]
    reference: str | None = None
    provenance: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    clock_at_zero: float = 0.0

    @classmethod
    def from_times(
        cls,
        times: Any,
        *,
        start: float | None = None,
        stop: float | None = None,
        unit: TimeUnit | str | None = None,
        weights: Any = None,
        energies: Any = None,
        background: float | None = None,
        live: Any = None,
        dead_time: float | None = None,
        name: str = "detector",
    ) -> "Burst":
        """Arrival times, in any order, in `unit`: s (the default), ms, us, ns, min, h, d, mjd, jd, or ticks of "20 ns".

        start, stop: the span observed [s]; by default that of `live`, or else of the events.
        weights: one for each event, such as the chance that it is signal.
        energies: one for each event [MeV].
        background: the steady rate of events not from the star [Hz], summed over weights if there are any.
        live: (start, stop) pairs [s] in which the detector was recording.
        dead_time: for how long it records nothing after each event [s]; by default the gaps show it.
        """
        readings = as_seconds(times, unit)
        t = readings.seconds
        if t.size == 0:
            raise InputError("there are no events")
        if t.size > limits.MAX_EVENTS:
            raise InputError(f"{t.size:,} events are past the limit of {limits.MAX_EVENTS:,}; bin them first")
        if weights is not None:
            weights = checked_amounts(weights, "weights", t.size, "times")
        if energies is not None:
            energies = checked_amounts(as_mev(energies), "energies", t.size, "times")
        zeros = (np.flatnonzero(missing_stamps(t, fewest=2)) + 1)[:1]
        notes = [f"entry {entry} lies far from all the others, as a missing time would" for entry in zeros]
        if np.any(t[1:] < t[:-1]):
            if weights is not None or energies is not None:
                order = np.argsort(t, kind="stable")
                weights, energies = (None if column is None else column[order] for column in (weights, energies))
            t = np.sort(t)
        intervals = live_intervals(live, start, stop, (t[0], t[-1]))
        detector = Detector(str(name), intervals, t, weights, resolution=readings.resolution, energies=energies)
        dead = t.size - np.count_nonzero(detector.is_live(t))
        if dead == t.size:
            raise InputError(
                f"no event lies in the span observed; the events run from {seconds(t[0])} to {seconds(t[-1])} s"
            )
        notes += [f"{dead} events lie outside the live time and are not analysed"] if dead else []
        burst = cls((detector,), readings.reference, warnings=tuple(notes))
        return burst.with_noise(background=background, dead_time=dead_time)

    @classmethod
    def from_counts(
        cls,
        edges: Any,
        counts: Any,
        *,
        unit: TimeUnit | str | None = None,
        background: float | None = None,
        dispersion: float | None = None,
        live: Any = None,
        name: str = "detector",
    ) -> "Burst":
        """Counts in bins, with one more edge than counts. `dispersion` is variance/mean; default: measured."""
        readings = as_seconds(edges, unit, "edges")
        t = readings.seconds
        if t.size - 1 > limits.MAX_INPUT_BINS:
            raise InputError(f"{t.size - 1:,} bins are past the limit of {limits.MAX_INPUT_BINS:,}; merge some")
        if t.size < 2:
            raise InputError("there are no bins: at least two edges are needed")
        if np.any(np.diff(t) <= 0):
            raise InputError(f"edges must rise, but edge {np.argmax(np.diff(t) <= 0) + 2} does not")
        counts = checked_amounts(counts, "counts", t.size - 1, "bins between the edges")
        intervals = live_intervals(live, t[0], t[-1], (t[0], t[-1]))
        detector = Detector(str(name), intervals, edges=t, counts=counts, resolution=readings.resolution)
        dead = counts[np.diff(detector.live_time(t)) <= 0].sum()
        notes = (f"{dead:.0f} counts lie outside the live time and are not analysed",) if dead else ()
        burst = cls((detector,), readings.reference, warnings=notes)
        return burst.with_noise(background=background, dispersion=dispersion)

    @classmethod
    def combine(cls, bursts: "Sequence[Burst] | Mapping[str, Burst]", *, offsets: PerDetector | None = None) -> "Burst":
        """Several detectors in one burst. A mapping names them. If all are dated, their times count from one instant.

        Without `offsets` each keeps a phase of its own; see `with_offsets`.
        """
        parts = list(bursts.values() if isinstance(bursts, Mapping) else bursts if isinstance(bursts, Iterable) else ())
        if not parts or not all(isinstance(part, Burst) for part in parts):
            raise InputError("combine needs a list or a mapping of one or more bursts")
        labels = list(bursts) if isinstance(bursts, Mapping) else [None] * len(parts)
        dated = all(part.reference for part in parts)
        if sum(any(d.offset is not None for d in part.detectors) for part in parts) > 1:
            raise InputError("bursts that were aligned apart cannot be joined; combine them first, then give offsets")
        detectors: list[Detector] = []
        for label, part in zip(labels, parts, strict=True):
            lag = (
                lag_between(parts[0].reference, part.reference)
                if dated
                else part.clock_at_zero - parts[0].clock_at_zero
            )
            for detector in part.detectors:
                name = detector.name
                if label is not None:
                    name = str(label) if len(part.detectors) == 1 else f"{label} {name}"
                while any(name == other.name for other in detectors):
                    name = f"{name} {len(detectors) + 1}"
                moved = detector.shifted(lag) if lag else detector
                detectors.append(dataclasses.replace(moved, name=name))
        if len(detectors) > limits.MAX_DETECTORS:
            raise InputError(f"{len(detectors)} detectors are past the limit of {limits.MAX_DETECTORS}")
        refuse_copies(detectors)
        keys = dict.fromkeys(key for part in parts for key in part.provenance)
        by_part = {key: [part.provenance.get(key, "-") for part in parts] for key in keys}
        # What all share is said once. Anything else is listed for each part, in the order of the files.
        provenance = {key: ", ".join(said if len(set(said)) > 1 else said[:1]) for key, said in by_part.items()}
        for key in (key for key in keys if key.endswith("_reason")):
            reasons = {part.provenance.get("file"): part.provenance[key] for part in parts if key in part.provenance}
            provenance[key] = "; ".join(f"{file}: {reason}" for file, reason in reasons.items())
        notes = tuple(dict.fromkeys(note for part in parts for note in part.warnings))
        if not dated and any(part.reference for part in parts):
            notes += (
                "only some of the detectors are dated, so all times were taken as they stand, each from its own 0 s",
            )
        burst = cls(tuple(detectors), parts[0].reference if dated else None, provenance, notes, parts[0].clock_at_zero)
        return burst if offsets is None else burst.with_offsets(offsets)

    def with_reference(self, reference: Any) -> "Burst":
        """Date a burst whose times are plain numbers: `reference` is the UTC instant at which their clock read 0.

        For Unix time that is "1970-01-01T00:00:00Z". Dated bursts are brought to one clock when they are combined.
        A date that a file gave is replaced, with a note.
        """
        if self.reference and "scale" not in self.provenance:
            raise InputError(f"this burst is dated already: its 0 s is {self.reference} UTC")
        notes = (f"the file puts 0 s at {self.reference} UTC, but that was replaced as asked",) * bool(self.reference)
        zero = as_instant(reference, "reference") + np.timedelta64(round(1e9 * self.clock_at_zero), "ns")
        return dataclasses.replace(self, reference=str(zero), clock_at_zero=0.0, warnings=self.warnings + notes)

    def with_offsets(self, offsets: PerDetector, *, errors: PerDetector | None = None) -> "Burst":
        """Align the clocks, so that the detectors add coherently.

        An offset is how much later [s] a detector's clock reads for the same wavefront; it is subtracted.
        Give one for each detector, or a mapping by name: those it leaves out keep a phase of their own.
        errors: each offset's own standard error [s], which the fit marginalises; by default 0.
        """
        detectors, given = list(self.detectors), self._by_detector("errors", errors)
        if isinstance(offsets, float | int) and offsets and len(detectors) > 1:
            raise InputError(f"offsets has one value for {len(detectors)} detectors; give one for each")
        for index, value in self._by_detector("offsets", offsets).items():
            offset, error = check_number("an offset", value), check_number("an error", given.pop(index, 0), least=0)
            moved = detectors[index].shifted((detectors[index].offset or 0.0) - offset)
            detectors[index] = dataclasses.replace(moved, offset=offset, offset_error=error, pointing_error=(0.0, 0.0))
        if given and isinstance(errors, Mapping):
            raise InputError(f"errors names {detectors[next(iter(given))].name!r}, which is given no offset")
        return dataclasses.replace(self, detectors=tuple(detectors))

    def with_direction(
        self,
        ra: float,
        dec: float,
        *,
        error: float = 0.0,
        sites: Mapping[str, str | Sequence[float]] | None = None,
        offsets: PerDetector = 0.0,
        offset_errors: PerDetector | None = None,
    ) -> "Burst":
        """Align dated detectors by the light's travel time from a source at `ra` and `dec` [°, ICRS].

        error: the direction's standard error along each axis [°].
        sites: by detector, where its name is not a known site's: such a name, or (longitude, latitude, height [m]).
        offsets, offset_errors: how much each clock is ahead of UTC [s], and the standard error of that.
        """
        if self.reference is None:
            raise InputError("a direction needs the date, and not every detector has one; give each a reference")
        ra, dec, error = check_number("ra", ra), check_latitude("dec", dec), check_number("error", error, least=0)
        placed, ahead = self._by_detector("sites", sites), self._by_detector("offsets", offsets)
        positions = [position_of(placed.get(index, d.name)) for index, d in enumerate(self.detectors)]
        first = self.detectors[0]
        when = instant_of(self.reference) + np.timedelta64(round(1e9 * np.median(first.times_or_edges)), "ns")
        delays = light_delays(positions, ra, dec, when)
        total = [delay + check_number("an offset", ahead.get(k, 0)) for k, delay in enumerate(delays.seconds)]
        detectors = self.with_offsets(total, errors=offset_errors).detectors
        pointing = (math.radians(error) * delays.slopes).tolist()
        direction = f"RA {ra:g}°, Dec {dec:g}°" + (f", ± {error:g}°" if error else "")
        return dataclasses.replace(
            self,
            detectors=tuple(
                dataclasses.replace(d, pointing_error=tuple(own)) for d, own in zip(detectors, pointing, strict=True)
            ),
            provenance=self.provenance | {"direction": direction},
        )

    def with_noise(
        self,
        *,
        background: PerDetector | None = None,
        dispersion: PerDetector | None = None,
        dead_time: PerDetector | None = None,
    ) -> "Burst":
        """State the background [Hz], the variance/mean of binned counts, or the dead time [s], for all or for each."""
        detectors = list(self.detectors)
        for index, value in self._by_detector("background", background).items():
            rate = check_number("background", value, least=0)
            detectors[index] = dataclasses.replace(detectors[index], background=rate)
        for index, value in self._by_detector("dispersion", dispersion).items():
            ratio = check_number("dispersion", value, above=0)
            if not detectors[index].binned and ratio != 1:
                raise InputError(f"dispersion is for binned counts, and {detectors[index].name!r} has events")
            detectors[index] = dataclasses.replace(detectors[index], dispersion=ratio)
        for index, value in self._by_detector("dead_time", dead_time).items():
            detectors[index] = dataclasses.replace(
                detectors[index], dead_time=checked_dead_time(detectors[index], value)
            )
        return dataclasses.replace(self, detectors=tuple(detectors))

    def cut(self, *, emin: float | None = None, emax: float | None = None) -> "Burst":
        """Keep the events with emin <= energy < emax [MeV]. A detector without energies stays whole, with a note.

        State a dead time before the cut, and a background after it.
        """
        if emin is None and emax is None:
            return self
        low = 0.0 if emin is None else check_number("emin", emin, least=0)
        high = math.inf if emax is None else check_number("emax", emax, above=0)
        if low >= high:
            raise InputError(f"emin ({low:g} MeV) must be below emax ({high:g} MeV)")
        burst = self._by_energy(lambda detector: within(detector, low, high), "the energy cut")
        cut = f"{range_text(low, high)}, which leaves out {self.n_events - burst.n_events:,} events"
        earlier = self.provenance.get("energy_cut")
        return dataclasses.replace(
            burst, provenance=self.provenance | {"energy_cut": f"{earlier}; {cut}" if earlier else cut}
        )

    def with_energy_weights(self) -> "Burst":
        """Weight each event by its energy over the mean at that time, which suits a spot that is warmer or cooler.

        M remains the modulation of the number of events. State a background afterwards.
        """
        return self._by_energy(energy_weighted, "weighting by energy")

    def _by_energy(self, change: Callable[[Detector], Detector], action: str) -> "Burst":
        if all(d.energies is None for d in self.detectors):
            raise InputError(f"{action} needs the events' energies, and this burst has none")
        if any(d.contrast != 1 for d in self.detectors):
            raise InputError(f"{action} cannot follow energy weights; cut first, and weight once")
        detectors = tuple(d if d.energies is None else change(d) for d in self.detectors)
        notes = [f"{d.name!r} has no energies, so {action} leaves it as it is" for d in detectors if d.energies is None]
        notes += [
            f"the background of {old.name!r}, {old.background:.6g} Hz, does not hold after {action}; state it again"
            for old, new in zip(self.detectors, detectors, strict=True)
            if old.background and new.background is None
        ]
        return dataclasses.replace(self, detectors=detectors, warnings=(*self.warnings, *notes))

    def _by_detector(self, option: str, values: PerDetector | Mapping[str, Any] | None) -> dict[int, Any]:
        names = [detector.name for detector in self.detectors]
        if values is None:
            return {}
        if isinstance(values, Mapping):
            for name in values:
                if name not in names:
                    raise InputError(f"{option} names {name!r}, but the detectors are {names}")
            return {names.index(name): value for name, value in values.items()}
        listed = [values] * len(names) if np.ndim(values) == 0 else list(np.asarray(values))
        if len(listed) != len(names):
            raise InputError(f"{option} has {len(listed)} values for the {len(names)} detectors {names}")
        return dict(enumerate(listed))

    @property
    def times(self) -> np.ndarray:
        """The sorted arrival times [s] of a burst with one detector of events."""
        if len(self.detectors) > 1 or self.binned:
            raise InputError("this burst is binned or has several detectors; see burst.detectors")
        return self.detectors[0].times_or_edges

    @property
    def energies(self) -> np.ndarray | None:
        """Those of the events in `times` [MeV], if they are known."""
        return self.detectors[0].energies if self.times.size else None

    @property
    def n_events(self) -> int:
        return sum(detector.n_events for detector in self.detectors)

    @property
    def binned(self) -> bool:
        return any(detector.binned for detector in self.detectors)

    @property
    def start(self) -> float:
        return float(min(detector.live[0, 0] for detector in self.detectors))

    @property
    def stop(self) -> float:
        return float(max(detector.live[-1, 1] for detector in self.detectors))

    @property
    def duration(self) -> float:
        """Last event minus first, or the bins' span [s]."""
        return float(
            max(d.times_or_edges[-1] for d in self.detectors) - min(d.times_or_edges[0] for d in self.detectors)
        )

    @property
    def clocks(self) -> tuple[int, ...]:
        """For each detector, the number of its clock. Detectors on one clock add coherently."""
        keys = [index if d.offset is None else -1 for index, d in enumerate(self.detectors)]
        return tuple(list(dict.fromkeys(keys)).index(key) for key in keys)

    def digest(self) -> str:
        """SHA-256 of everything about the data that an analysis depends on."""
        digest = hashlib.sha256()
        for d in self.detectors:
            digest.update(repr((d.background, d.dispersion, d.offset)).encode())
            digest.update(b"" if d.dead_time is None else repr(d.dead_time).encode())  # hashes in saved runs must hold
            digest.update(b"" if d.contrast == 1 else repr(d.contrast).encode())
            errors = (d.offset_error, *d.pointing_error)
            digest.update(repr(errors).encode() if any(errors) else b"")
            for array in (d.live, d.times, d.weights, d.edges, d.counts):
                digest.update(b"|" if array is None else np.ascontiguousarray(array, "<f8").data)
        return digest.hexdigest()

    def title(self) -> str:
        return f"Burst of {self.n_events:,} {'counts' if self.binned else 'events'}"

    def rows(self) -> Rows:
        reasons = {key.removesuffix("_reason"): why for key, why in self.provenance.items() if key.endswith("_reason")}
        chosen = ((key, value) for key, value in self.provenance.items() if not key.endswith("_reason"))
        rows = [(key, f"{value} – {reasons[key]}" if key in reasons else value) for key, value in chosen]
        rows.append(("span", f"{seconds(self.start)} to {seconds(self.stop)} s"))
        if self.reference or self.clock_at_zero:
            zero = f"{self.reference} UTC" if self.reference else f"{self.clock_at_zero:.15g} s on the file's clock"
            rows.append(("0 s is", zero))
        return rows + [("detector", describe_detector(detector)) for detector in self.detectors]

    def to_dict(self) -> dict[str, Any]:
        detectors = [detector_keys(detector) for detector in self.detectors]
        summary = {"n_events": self.n_events, "duration": self.duration, "binned": self.binned}
        span = {"span": [self.start, self.stop], "reference": self.reference, "clock_at_zero": self.clock_at_zero}
        return plain({**summary, **self.provenance, **span, "detectors": detectors, "warnings": self.warnings})
