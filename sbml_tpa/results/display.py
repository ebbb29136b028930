"""The text and HTML helpers, which lie below this layer because the network uses them too."""

from sbml_tpa.display import MAX_ROWS, html_frame, html_table, show, show_values, text_table

__all__ = ["MAX_ROWS", "html_frame", "html_table", "show", "show_values", "text_table"]
