"""Look-ups of masks, and the inner loops of the window integrals."""
