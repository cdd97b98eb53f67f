"""Running notebooks, and turning their outputs into a folder of pages and tables."""
