"""From a model to draws: its density, its mode, the whitening, and NUTS."""
