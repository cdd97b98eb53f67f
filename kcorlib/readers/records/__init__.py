"""Records of people or of vaccinations, counted into cohorts in one pass."""
