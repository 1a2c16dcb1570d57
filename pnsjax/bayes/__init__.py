"""The likelihood, and from it posteriors, Bayes factors and upper limits."""
