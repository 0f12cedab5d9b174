"""Maximum likelihood: the engines, their starting points and their results."""
