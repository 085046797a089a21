"""PMUs, RTUs, their clocks and links, and the PDC. Scenarios configure them; none is public."""
