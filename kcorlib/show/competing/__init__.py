"""Tables, sentences and figures of the competing-risks report."""
