"""Each module with a `main` measures some targets and prints a section of docs/benchmarks.md."""
