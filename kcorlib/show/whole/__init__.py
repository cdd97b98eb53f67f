"""The pages about a whole study: the index, the data, the paper and the others."""
