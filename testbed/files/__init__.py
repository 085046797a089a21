"""Files on disk: reading users' tables, the run folder, and writing without harm."""
