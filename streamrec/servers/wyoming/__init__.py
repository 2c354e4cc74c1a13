"""Speech-to-text and wake words for Home Assistant, over the Wyoming protocol."""
