"""Labs on other machines: SSH, and the swarm that joins them."""
