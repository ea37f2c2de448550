"""Catalogue files as astronomers have them."""
