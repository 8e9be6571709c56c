"""What is uncertain: the seam in process.py, and a folder for each kind of process behind it."""
