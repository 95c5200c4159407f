"""From a grid to a program, and the way back."""
