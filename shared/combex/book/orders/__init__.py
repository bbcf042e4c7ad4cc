"""Orders entering, changing and leaving a book."""
