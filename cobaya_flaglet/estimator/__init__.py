"""From galaxies to the values of a data vector."""
