"""What only automatic fits saved in formats 1 to 3 need, to forecast as they did."""
