"""Scores, worked out from `results.h5` in the same way for every estimator."""
