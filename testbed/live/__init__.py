"""Runs that are paced to the wall clock: injecting events, and watching the errors."""
