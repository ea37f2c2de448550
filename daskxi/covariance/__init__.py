"""The Gaussian covariance of xi (docs/covariance.md)."""
