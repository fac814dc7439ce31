"""From catalogues, simulations and planned surveys to data vectors."""
