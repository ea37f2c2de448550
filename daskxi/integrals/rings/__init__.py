"""`Rings`: DR and RR of a survey, from pairs on the sky and an integral over distances.

docs/rings.md explains the method and its words. In the order of the work:

1. costs.py says which rows of bins are worth a lattice, at a `Resolution` (resolution.py).
2. galaxies.py, randoms.py and masks.py paint each kind of side (sides.py). radial.py holds their
   functions of distance, and modes.py finds those of a random catalogue.
3. wide.py turns the lattices' sums into terms with their errors. quadrature.py integrates over
   distances for it, at the points of nodes.py.
4. integrator.py refines the largest error, and leaves the other rows to floor.py. joining.py puts
   the rows together.
"""
