"""Questions put to a solution, one for each file or folder."""
