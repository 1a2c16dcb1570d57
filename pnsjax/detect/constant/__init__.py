"""A constant spin."""
