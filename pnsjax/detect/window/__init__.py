"""Choosing the window and the trend, and checking that the record is what the nulls assume."""
