"""Answering requirements and finding margins."""
