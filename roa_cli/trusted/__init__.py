"""All that a claim rests on, and nothing else. It imports nothing of roa but `errors.py`."""
