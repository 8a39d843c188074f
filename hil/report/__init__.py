"""Results as pages: one offline HTML file, and JUnit XML."""
