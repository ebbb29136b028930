"""The states that a chain visits, and the master or Fokker-Planck equation on them."""
