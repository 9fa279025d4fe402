"""The rules for what a problem requires: its starts, its deadline, its fault and its margin."""
