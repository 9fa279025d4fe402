"""Result files, summaries, plots and benchmark tables."""
