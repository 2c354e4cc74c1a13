"""What any CTC model needs to use the beam search."""
