"""Exact pair counts: the plan, the graph and the calls of the kernel."""
