"""How a row of the leaderboard is scored."""
