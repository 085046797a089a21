"""Where to put PMUs, in bus numbers and channel names. `estimators.placement` has the solvers."""
