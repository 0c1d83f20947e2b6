"""From light curves to what the model is built from."""
