"""`Rings`: DR and RR of a survey, from pairs on the sky and an integral over distances.

A survey's window changes quickly across the sky, with its holes and edges, but its n(z) changes
only slowly from one direction to the next. So the two are taken apart (docs/accuracy.md):

1. levels.py cuts the angles into rings, and the rings into levels.
2. sides.py, randoms.py, galaxies.py and portions.py stand points in for window and galaxies:
   many for a narrow level, and few for a wide one. distances.py says how each carries its distance.
3. pairing.py sums their pairs in each ring, or look_ups.py looks a mask up around them. sampling.py
   plans those runs. tables.py puts the sums together, and densities.py turns them into densities of
   pairs on the sky.
4. binning.py integrates over both distances, which gives every bin from the same sums, and
   quadrature.py says how finely.
5. sizing.py spends more points where the error comes from, at the prices of costs.py, and
   integrator.py runs it all.
"""
