"""Running a scenario's components, each in a process or all in one, and recording what they give."""
