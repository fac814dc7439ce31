"""The Cobaya classes, and what is built on them."""
