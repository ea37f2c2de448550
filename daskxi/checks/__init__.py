"""Checks of the input, before any counting: do galaxies, randoms and window belong together?"""
