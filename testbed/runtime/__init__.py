"""Running the components of a scenario, each in a process or all in one, and recording them."""
