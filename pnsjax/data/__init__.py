"""Bursts: their form in memory, the simulator, and the readers."""
