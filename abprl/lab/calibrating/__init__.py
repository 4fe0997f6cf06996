"""From particle tracks to the numbers of the model."""
