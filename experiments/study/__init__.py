"""How runs are made: tasks, training jobs and their runners, and the contest between policies."""
