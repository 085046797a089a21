"""The pages and figures that show a run, or two runs side by side."""
