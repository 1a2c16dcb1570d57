"""What the report says of each symbol and of each figure."""

from typing import Any

from pnsjax.plots import detector_panels, fit_panels, noise_panels, search_panels, trial_panels

SYMBOLS = [
    (
        "FAR",
        "False alarm rate: the probability that a burst without rotation has a peak this rare, anywhere in the search.",
    ),
    ("σ", "The FAR as a one-sided Gaussian deviation. Below 3σ is a hint, from 3σ evidence, and from 5σ a detection."),
    ("nulls", "Simulated bursts without rotation, searched as the data were."),
    ("power", "A track's squared Fourier amplitude, in units of the noise. Noise alone gives 1 on average."),
    ("ln B", "The natural log of the Bayes factor: how much likelier the data are with a modulation than without."),
    ("M", "The fraction of the star's events that come from its spots; for a sinusoid, the relative amplitude."),
    ("t0", "The start of the window that was searched."),
    ("ω1, ω2, f3", "Or omega1, omega2 and f3. The modulation's angular frequency is ω1 + ω2·exp(−f3·(t − t0))."),
    ("frequency_hz", "The modulation's frequency where it is first seen."),
    ("Ω, period", "The star's own angular velocity, and 2π/Ω. With n identical spots the modulation runs at nΩ."),
    (
        "pulses per turn",
        "The modulation's cycles in one turn of the star. With two, it has half the spin and a quarter of the energy.",
    ),
    ("spindown time", "Ω/|dΩ/dt| where the star is first seen."),
    ("α", "Or alpha. The trend, which is the rate without modulation, falls as time to the power −α."),
    ("phase", "The modulation's phase at t0. The pulse peaks at phase 0."),
    ("rate", "The number of events from the star that a detector expects in the window."),
    ("clock_offset", "How much later a detector's clock reads for the same wavefront."),
    (
        "kinds of track",
        "Constant: a steady spin. Spindown and spinup: the law above, falling or rising. Free: any smooth track.",
    ),
    ("flicker", "The star's random changes of brightness, which add to the counting noise."),
    (
        "ESS, R-hat",
        "The effective number of posterior draws, which should be over 400; and the disagreement between chains, "
        "which should be under 1.01.",
    ),
    ("p", "The probability that a burst simulated from the fitted model departs from it as much as the data do."),
]

CAPTIONS: dict[Any, str] = {
    search_panels.light_curve: "Each detector's rate, with the fitted trend. Shaded times were not searched.",
    noise_panels.noise_level: (
        "The power spectrum of the counts minus the trend (points), and the noise model's level (line). They should "
        "agree, except in a signal's band. Fitting the trend removes some power at the lowest frequencies."
    ),
    trial_panels.null_maxima: (
        "The share of bursts without rotation whose best peak passes each power. The dot is this burst."
    ),
    search_panels.spectrum: (
        "The power of a steady spin at each frequency. A changing spin spreads its power over the shaded band."
    ),
    search_panels.power_slice: (
        "The power of spindown tracks near the best one, which is circled. Along the ridge, a change in ω1 makes up "
        "for one in ω2."
    ),
    search_panels.spectrogram: (
        "The power in sliding windows, with the track dashed. A signal near the threshold shows only when it is summed "
        "along that track."
    ),
    noise_panels.brief_oscillations: "The power in windows of 100 ms. Each box marks a listed brief oscillation.",
    search_panels.cumulative_power: (
        "How the best candidate's power builds up with time. A lasting signal stays mostly within the shaded band; a "
        "jump suggests a brief disturbance."
    ),
    detector_panels.detector_waves: (
        "The best candidate's wave in each detector, with circles of one and two standard errors. A star's waves point "
        "the same way in aligned detectors, and their lengths differ by no more than about a factor of two."
    ),
    detector_panels.off_burst: (
        "Each detector's power spectrum outside the burst. Lines here belong to the detector, and are allowed for. A "
        "star's wave should not show here."
    ),
    fit_panels.light_curve_check: (
        "The counts divided by the trend. The band holds 90% of the bursts that are simulated from the fit."
    ),
    fit_panels.folded_profile: (
        "The counts folded on the fitted track, shown for two cycles. The band holds 90% of the simulated bursts."
    ),
    fit_panels.depth_check: (
        "The depth M in each stretch of time. The band holds 90% of the simulated bursts. Points that start above it "
        "and end below it suggest that the spots fade."
    ),
    fit_panels.spin_band: (
        "The star's angular velocity, with the 90% credible band that the verdict quotes. A grey band, if there is "
        "one, allows for any smooth departure from the law."
    ),
    fit_panels.spot_angles: (
        "Posterior draws of the angles from the spin axis to the line of sight, and to the spot. Swapping the two "
        "leaves the pulse as it is, and the data mostly fix only one combination of them."
    ),
    fit_panels.upper_limits: "A larger |M| is excluded at 90% confidence, for the tracks that each limit names above.",
    fit_panels.corner: "The posterior of each pair of parameters, and of each alone with its 90% interval shaded.",
}
