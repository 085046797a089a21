"""Scenario files: their keys, and reading them with messages that name the file and line."""
