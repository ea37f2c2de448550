"""`Rings`: DR and RR of a survey, from pairs on the sky and an integral over distances.

A survey's window changes quickly across the sky, with its holes and edges, but its n(z) changes
only slowly from one direction to the next. So the two are taken apart (docs/accuracy.md):

1. levels.py cuts the angles into rings, and the rings into levels.
2. sides.py, randoms.py, galaxies.py and portions.py stand points in for window and galaxies:
   many for a narrow level, and few for a wide one. distances.py says how each carries its distance.
3. pairing.py sums their pairs in each ring, or look_ups.py looks a mask up around them, above all
   where focus.py finds it to change. Where that would be slow, lattices.py puts the whole window
   on lattices instead, with the help of tiles.py, spots.py and stencils.py. sampling.py and
   lattice_graphs.py plan all those runs. tables.py puts the sums together, and densities.py turns
   them into densities of pairs on the sky.
4. binning.py integrates over both distances, which gives every bin from the same sums, and
   quadrature.py says how finely.
5. loads.py says where the error is made, takeover.py where lattices are quicker, and sizing.py what
   to run next, at the prices of costs.py and lattice_costs.py. integrator.py runs it all.
"""
