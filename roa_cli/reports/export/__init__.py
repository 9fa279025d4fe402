"""A region as code that needs nothing else: its tables, and a reader of them in each language."""
