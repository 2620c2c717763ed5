"""One Remez iteration for every target, weight and precision."""
