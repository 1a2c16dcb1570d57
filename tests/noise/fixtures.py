"""What the tests of the noise model share."""

from pnsjax.noise import even_bins, measure_noise, standardise


def standardised(burst):
    return standardise(burst, even_bins(burst, burst.start, burst.stop), measure_noise(burst), 0.0)[0]
