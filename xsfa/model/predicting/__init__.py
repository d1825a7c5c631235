"""What a fit says of the cells of an array, with their labels."""
