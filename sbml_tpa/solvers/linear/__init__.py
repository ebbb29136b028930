"""Linear solves with one generator at one parameter point."""
