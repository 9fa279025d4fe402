"""The search for cells, terms and fits. It turns formulas into what `conditions/` proves again."""
