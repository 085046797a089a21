"""Stages that repair an estimator's input. Each sees only measurements and the network model."""
