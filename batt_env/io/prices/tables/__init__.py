"""From a file's text to its table, and the columns that hold the times and one zone's prices."""
