"""A result as people and programs read it: sentences, tables, metrics, figures and the HTML page."""
