"""From users' files to a count table, or a table of people. Only this folder knows layouts."""
