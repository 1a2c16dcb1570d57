"""`fit`: from a search to a posterior and Bayes factors, with the built-in models or with a user's."""

from collections.abc import Callable
from typing import Any, get_args

from pnsjax.base.choices import FitMethod, FitProfile, TrackName
from pnsjax.base.devices import with_serial_algebra
from pnsjax.base.errors import InputError, check_choice, check_count, check_seed
from pnsjax.base.memory import release_freed_memory
from pnsjax.bayes.kind_fit import fit_kinds
from pnsjax.bayes.mixture import Sampling
from pnsjax.bayes.periods import PERIOD_PRIORS
from pnsjax.bayes.posterior import Fit
from pnsjax.bayes.priors import Priors, alpha_table
from pnsjax.bayes.pulse import Pulse
from pnsjax.bayes.summarising import FitOptions, first_profile
from pnsjax.bayes.user_fit import fit_model
from pnsjax.detect import Search, plan_of
from pnsjax.model.family import SpinFamily
from pnsjax.model.profiles import Profile


def check_fit_options(
    profile: FitProfile | Profile, priors: Priors | None, spots: int | None, chains: int, draws: int
) -> Priors:
    """The priors, with the number of spots that those on periods are for."""
    if isinstance(profile, type):
        raise InputError(f"profile must be a name or a Profile, such as {profile.__name__}(), and not a class")
    if not isinstance(profile, Profile):
        check_choice("profile", profile, get_args(FitProfile))
    pulse = Pulse.of(first_profile(profile))
    if priors is not None and not isinstance(priors, Priors):
        raise InputError(f"priors must be a pnsjax.Priors, not {type(priors).__name__}")
    check_count("chains", chains, least=2, most=1024)
    check_count("draws", draws, least=20, most=10**6)
    if priors:
        priors.depth(pulse.m_range)
        alpha_table(priors.alpha)
    priors = priors or Priors()
    if profile == "spots" and (spots is not None or priors.describe().keys() & PERIOD_PRIORS):
        raise InputError(
            'profile "spots" finds the number of pulses in a turn, so it takes no spots option and no priors on periods'
        )
    return priors.for_spots(pulse.spots if spots is None else check_count("spots", spots, most=16))


def check_track_priors(found: Search, priors: Priors) -> None:
    """Refuse priors that leave a kind of track nothing of what was searched, before any long work is done."""
    priors.allowed([scan for part in (found, *found.others) for scan in plan_of(part).scans])


@with_serial_algebra
def fit(
    found: Search,
    *,
    model: Callable[..., Any] | None = None,
    spin: TrackName | SpinFamily | None = None,
    method: FitMethod = "nuts",
    seed: int = 0,
    profile: FitProfile | Profile = "sinusoid",
    priors: Priors | None = None,
    spots: int | None = None,
    chains: int = 4,
    draws: int = 1000,
) -> Fit:
    """Fit the spin laws that were searched, or a model of your own, in the search's window and with its trend.

    model: a NumPyro model: a function that takes a `Likelihood`, samples its own sites, and calls `observe` once. It
        needs no starting values, and is fitted on the candidates that it can follow. `spin` and `priors` go to it.
    spin: one of the kinds that were searched, to fit it alone; or any `SpinFamily`, which is fitted to the best
        candidate's track.
    method: "nuts"; or "svi", a quicker look, whose draws are those of the nearest Gaussian, weighted by importance.
    profile: "sinusoid"; "harmonics", which frees harmonics 2 to 4; the lensed "hotspot" or "coldspot"; or a
        `Profile`, of which 8 harmonics are used. "spots" fits the angles of one lensed spot or two opposite ones, and
        whether the star turns at the modulation's frequency or at half of it.
    priors: a `Priors`, in place of the default ones.
    seed: of the random numbers; the same seed gives the same result.
    spots: the number of identical pulses in a turn, for the periods that are quoted and for any priors on them. By
        default it is that of a `Profile`, and otherwise 1.
    chains, draws: of NUTS, for each peak that holds a tenth of the posterior or more.
    """
    if not isinstance(found, Search):
        raise InputError(f"fit needs the result of pnsjax.search, not {type(found).__name__}")
    completed = check_fit_options(profile, priors, spots, chains, draws)
    check_choice("method", method, get_args(FitMethod))
    sampling = Sampling(method, int(chains), int(draws))
    options = FitOptions(profile, completed, spots and int(spots), check_seed(seed), sampling)
    release_freed_memory()
    if model is None:
        return fit_kinds(found, spin, options)
    given = {"spin": spin, "priors": priors and completed}
    return fit_model(found, model, {name: value for name, value in given.items() if value is not None}, options)
