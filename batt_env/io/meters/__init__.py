"""What a meter file says: its table, columns, numbers and stamps, laid on one timeline."""
