"""How the measured sites' files are made from their public originals."""
