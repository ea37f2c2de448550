"""The pairs in wide bins, from points that are painted on meshes.

planning.py picks the rows and the cells, from the first look that pilot.py takes at a catalogue.
meshes.py says what any set of meshes does, and sky.py and space.py are the two kinds. sums.py makes
the tasks, and noise.py gives the error.
"""
