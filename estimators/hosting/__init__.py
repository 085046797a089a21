"""What stands around any estimator in a run: its scenario entry, its inbox and its host."""
