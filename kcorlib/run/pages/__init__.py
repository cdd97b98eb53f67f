"""Executed notebooks to HTML pages, by nbconvert and the template in `templates/kcor`."""
