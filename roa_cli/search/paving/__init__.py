"""Boxes of starts, each followed into what is already proved."""
