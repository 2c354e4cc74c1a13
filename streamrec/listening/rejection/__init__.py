"""Was that really said? Background models, and verification against them."""
