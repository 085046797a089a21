"""The rest of the lab: C37.118 over the network, and recordings to and from other tools."""
