"""What predictions and covariances share: a theory's xi, and the window as a density."""
