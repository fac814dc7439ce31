"""The survey file, and what follows from it before any galaxy is transformed."""
