"""A measurement of xi: what follows from it, its file, its tables and its plots."""
