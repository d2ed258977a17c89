"""What is said about a family of linked comparisons."""
