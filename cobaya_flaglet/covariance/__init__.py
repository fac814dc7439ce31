"""The covariance of a data vector, with a module for each term. theory/covariance.md has the equations."""
