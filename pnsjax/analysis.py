"""Search, false alarm rate and fit, joined into one verdict."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from pnsjax.base.choices import FitProfile, Method
from pnsjax.base.errors import InputError
from pnsjax.base.keywords import keywords_of
from pnsjax.base.progress import announce, announces, rough_time
from pnsjax.base.result import Result, Rows
from pnsjax.base.tables import Quantity, Tabulated
from pnsjax.base.versions import versions
from pnsjax.bayes import (
    CONVINCING,
    Fit,
    Priors,
    bayes_false_alarm,
    check_fit_options,
    check_track_priors,
    first_profile,
)
from pnsjax.bayes import fit as run_fit
from pnsjax.data.burst import Burst
from pnsjax.detect import (
    TWO_SPOTS,
    ByDetector,
    Cost,
    Search,
    SearchKeywords,
    Transient,
    checked_options,
    search,
    search_after_estimate,
)
from pnsjax.model.profiles import Profile
from pnsjax.significance import (
    DETECTION_FAR,
    MOST_NULLS,
    FalseAlarm,
    check_far_options,
    deepest_false_alarm,
    false_alarm,
    quoted_sigma,
)
from pnsjax.store import read_run, write_run
from pnsjax.verdict import describes_candidate, verdict

_COMPILING = 15.0  # s
_SOME_SHARE = 0.05  # of the posterior; with less on the candidate, the fit has ruled it out
_SURE_FAR = 1e-5  # from which the Bayes factor should see the peak too, under any prior that allows it


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Tabulated, Result):
    """A search, its false alarm rate and its fit.

    far: the FAR of the peak power. bayes_far: that of the Bayes factor, if plain nulls were run.

    fit: None if the analysis was asked to stop at the FAR.
    settings, versions: the options beyond the search's, and the packages, that made this run.
    command: the command line that repeats it, if it came from one.
    """

    search: Search
    far: FalseAlarm
    bayes_far: FalseAlarm | None
    fit: Fit | None
    settings: dict[str, Any]
    versions: dict[str, str]
    command: str | None = None

    @property
    def burst(self) -> Burst:
        return self.search.burst

    @property
    def transients(self) -> tuple[Transient, ...]:
        """Brief oscillations, which have their own FARs and no part in `detected`."""
        return self.search.transients

    def by_detector(self) -> ByDetector:
        """The best candidate's amplitude and phase in each detector, their agreement, and its power off the burst."""
        return self.search.by_detector()

    @property
    def detected(self) -> bool:
        """The paper's rule: the FAR is at most 2%, and no check failed. Below 3σ that is only a hint."""
        return self.far.value <= DETECTION_FAR and not self.failed_checks

    @property
    def failed_checks(self) -> tuple[str, ...]:
        """Reasons not to claim a detection: the search's own, and a fit that contradicts the search."""
        return (*self.search.failed_checks, *self._disagreement())

    def _disagreement(self) -> tuple[str, ...]:
        """A fit of a marginal peak is mostly noise, so the two disagree only where one of them is sure."""
        if not self.fit or self.far.value > DETECTION_FAR or self.fit.candidate_share >= _SOME_SHARE:
            return ()
        sure = self.fit.log_bayes_factor.value > CONVINCING
        if not sure and self.far.value > _SURE_FAR:
            return ()
        rival = f"prefers {self.fit.posterior['frequency_hz'].median:.4g} Hz" if sure else "finds nothing there"
        peak = f"{self.search.best.frequency_hz:.4g} Hz"
        return (f"the search and the fit disagree: the search's peak is at {peak}, and the fit {rival}",)

    @property
    def warnings(self) -> tuple[str, ...]:
        later = (*self.far.warnings, *(self.fit.warnings if self.fit else ()))
        kept = (w for w in later if not w.endswith(self.search.failed_checks))
        return (*self.search.warnings, *self._disagreement(), *self._doubts_of_the_parameters(), *kept)

    def _doubts_of_the_parameters(self) -> list[str]:
        """A detection quotes the posterior, even where the fit alone would give only limits and no warning."""
        if not self.fit or not self.detected:
            return []
        doubts = []
        if not describes_candidate(self.fit):
            doubts.append(
                f"only {self.fit.candidate_share:.0%} of the posterior lies on the peak at "
                f"{self.search.best.frequency_text} Hz, so the fit's parameters are not that peak's"
            )
        if not self.fit.converged and self.fit.log_bayes_factor.value <= 0:
            doubts.append("the fit has not converged, so its intervals are rough")
        return doubts

    def title(self) -> str:
        """The verdict on rotation, and then any brief oscillations."""
        return verdict(self.search, self.far, self.fit, self.failed_checks)

    def quantities(self) -> list[Quantity]:
        """The rows of `to_dataframe` and `to_latex`: the FAR, and the parameters or, with no detection, the limits."""
        far, best = self.far, self.search.best
        rows = [Quantity("far", "FAR", "False alarm rate", far.value, bound="<" if far.is_bound else "")]
        if far.sigma > 0:
            row = Quantity("sigma", "significance", "Significance", far.sigma, unit="sigma")
            rows.append(row._replace(bound=">" if far.is_bound else "", text=f"{quoted_sigma(far.sigma):.1f}"))
        if count := len(self.failed_checks):
            label = "Failed checks, so no detection is claimed"
            rows.append(Quantity("failed_checks", label, label, count, text=str(count)))
        if not self.fit or self.detected and not describes_candidate(self.fit):
            name, label = "peak_frequency_hz" if self.fit else "frequency_hz", "Best peak's initial frequency"
            rows.append(Quantity(name, label, label, best.frequency_hz, unit="Hz", text=best.frequency_text))
        return rows + (self.fit.quantities(limits=not self.detected) if self.fit else [])

    def rows(self) -> Rows:
        rows = [*self.search.search_rows(candidates=1), ("FAR of the power", self.far.summary())]
        if self.bayes_far:
            rows.append(("FAR of ln B", self.bayes_far.summary()))
        if self.fit:
            rows += self.fit.evidence_rows() + (self.fit.parameter_rows() if self.detected else self.fit.limit_rows())
        elif self.detected:
            rows.append(("spots", TWO_SPOTS))
        return rows + self.search.transient_rows()

    def to_dict(self) -> dict[str, Any]:
        merged = self.burst.to_dict() | self.search.to_dict() | self.far.to_dict()
        if self.bayes_far:
            merged["bayes_far"] = self.bayes_far.to_dict()["far"]
        if self.fit:
            merged |= self.fit.to_dict()
        merged["failed_checks"] = list(self.failed_checks)
        return merged | {"detected": self.detected, "verdict": self.title(), "warnings": list(self.warnings)}

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the run, with its data and `report.html`, into a new or empty folder."""
        write_run(Path(path), self, lambda: self._drawn("report", "html_report"), overwrite)


def load(path: str | Path) -> Analysis:
    """Open a saved run: an `Analysis`, or the `Fit` that `Fit.save` wrote."""
    fields = read_run(Path(path))
    return Analysis(**fields) if fields["far"] else fields["fit"]


@keywords_of(search, false_alarm, run_fit)
def analyze(
    burst: Burst,
    *,
    method: Method = "simulate",
    nulls: int | None = None,
    seed: int = 0,
    fit: bool = True,
    profile: FitProfile | Profile = "sinusoid",
    priors: Priors | None = None,
    spots: int | None = None,
    chains: int = 4,
    draws: int = 1000,
    checkpoint: str | Path | None = None,
    memory_mb: float | None = None,
    **options: Unpack[SearchKeywords],
) -> Analysis:
    """Search a burst, measure the best candidate's FAR, and fit: `search`, `false_alarm` and `fit` in turn.

    If no plain null reaches the candidate, importance sampling measures how far beyond them it lies. By default,
    64 nulls are then enough for a peak that is far out of their reach.

    fit: False stops at the FAR.
    """
    if "model" in options:
        raise InputError("analyze fits the built-in models; for another, call pnsjax.fit(analysis.search, model=...)")
    checked_options(options)
    nulls, seed = check_far_options(method, nulls, seed)
    completed = check_fit_options(profile, priors if fit else None, spots, chains, draws)
    if announces():
        found = search_after_estimate(burst, options, lambda cost: announce(_time_ahead(cost, method, nulls, fit)))
    else:
        found = search(burst, **options)
    priors = priors and completed
    if fit and priors:
        check_track_priors(found, priors)
    if announces():
        announce(_first_look(found))
    if method == "simulate":
        plain, far = deepest_false_alarm(found, nulls, seed, checkpoint, memory_mb)
    else:
        plain = far = false_alarm(
            found, method=method, nulls=nulls, seed=seed, checkpoint=checkpoint, memory_mb=memory_mb
        )
    has_nulls = fit and plain.null_peaks
    bayes_far = bayes_false_alarm(plain, priors=priors, profile=first_profile(profile)) if has_nulls else None
    fitted = (
        run_fit(found, seed=seed, profile=profile, priors=priors, spots=spots, chains=chains, draws=draws)
        if fit
        else None
    )
    settings: dict[str, Any] = {
        "method": method,
        "nulls": nulls or plain.trials or MOST_NULLS,
        "seed": seed,
        "fit": bool(fit),
    }
    if fitted:
        stated = {} if profile == "spots" else {"spots": fitted.spots}
        settings |= {"profile": fitted.profile, **stated, "chains": int(chains), "draws": int(draws)}
    return Analysis(found, far, bayes_far, fitted, settings, versions())


def _time_ahead(cost: Cost, method: Method, nulls: int | None, fit: bool) -> str:
    assert cost.seconds
    fixed, each = cost.seconds.search + cost.seconds.fit * fit, cost.seconds.null * (method != "analytic")
    # A burst with no signal needs 100 nulls or so, and a clear one as much work as 200.
    usual, most = (rough_time(fixed + each * (nulls or count)) for count in (150, MOST_NULLS))
    text = f"this should take about {usual}" + (f", or {most} if the FAR is near 2%" if most != usual else "")
    return f"{text}; a first run compiles for some {_COMPILING:.0f} s more"


def _first_look(found: Search) -> str:
    far = false_alarm(found, method="analytic")
    return f"best candidate: {found.best}; analytic FAR {far.value:.2g}" + "".join(f"; {w}" for w in far.warnings[:1])
