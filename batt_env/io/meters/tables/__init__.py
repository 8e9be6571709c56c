"""What a table of text says: its layout, its columns, its numbers and its times."""
