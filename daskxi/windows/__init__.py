"""Where galaxies could have been seen: boxes, spheres and surveys."""
