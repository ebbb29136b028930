"""One method a file, and the choice among them."""
