"""What every page is built from: text, tables, figures, their look and their shared words."""
