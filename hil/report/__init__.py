"""A run's results as words, figures and JUnit XML."""
