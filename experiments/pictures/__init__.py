"""The manual's pictures. `python -m experiments.pictures`, in a clone, draws them all."""
