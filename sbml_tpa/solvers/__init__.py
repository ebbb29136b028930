"""`solve`, the driver that runs its methods, and one folder for each method."""
