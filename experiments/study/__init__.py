"""What the commands share: their flags, a user's code, and a folder of meter files."""
