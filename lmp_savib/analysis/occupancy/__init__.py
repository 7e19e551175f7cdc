"""Site occupancy on each rank, and the marked sites that it sends to the root."""
