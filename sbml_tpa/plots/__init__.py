"""Pictures of plain labelled arrays."""
