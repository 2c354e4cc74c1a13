"""The models, with one folder for each kind, and the registry that chooses among them."""
