"""Running policies on seeded episodes, and reporting the results."""
