"""The compiled routines and their NumPy binding. Nothing here knows of PyTensor."""
