"""How well a model does on recordings with known texts, and pictures of why."""
