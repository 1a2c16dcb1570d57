"""From a burst to candidates and their false alarm rate."""
