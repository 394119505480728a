"""Paths under announced policy, occasionally binding constraints and perfect foresight."""
