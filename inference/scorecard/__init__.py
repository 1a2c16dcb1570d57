"""One table of what the statistics get right, on fixed bursts, so that two commits can be compared burst by burst."""
