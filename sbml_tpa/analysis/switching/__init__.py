"""Mean first passage times."""
