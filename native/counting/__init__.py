"""Exact pair counts. Start at pairs.py."""
