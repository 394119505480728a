"""Global solutions by time iteration, and optimal policy under discretion."""
