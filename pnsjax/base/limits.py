"""Sizes past which a request is refused before any work is done. `docs/inputs.md` lists them."""

MAX_FILE_BYTES = 16 * 2**30  # after decompression
MAX_EVENTS = 200_000_000
MAX_INPUT_BINS = 200_000_000
MAX_DETECTORS = 16
MAX_SEARCH_BINS = 2**23  # summed over detectors; 550 s of one detector at 2500 Hz
MAX_SPINDOWN_BINS = 2**18  # 440 s in the default search range
MAX_TEMPLATES = 2_500_000  # in one coherent stage, over all clocks; longer windows are searched in stages
MAX_HARMONICS = 8
MAX_TRIALS = 100_000_000
MIN_EVENTS = 10
MIN_BINS = 16
SHORTEST_LASTING = 0.5  # s; a briefer oscillation may be the shock's, and is not taken for a rotation
MAX_GRID_POINTS = 500_000_000
