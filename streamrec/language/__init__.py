"""What may be said: dictionaries, spelling rules, n-grams and grammars."""
