"""From marked sites to clusters, lines, loops and their properties."""
