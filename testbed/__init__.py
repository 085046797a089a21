"""A co-simulation testbed for power-system state estimators."""
