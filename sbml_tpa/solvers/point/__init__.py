"""The distribution and its derivatives at one parameter point, on a space that adapts."""
