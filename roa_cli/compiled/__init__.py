"""Compiled code for plain points. It only advises, and no proof rests on it."""
