"""Play a user's policy through the observation and action path that it was trained on."""
