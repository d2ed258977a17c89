"""What is said about claims, on a lab's page and in a comparison's Word report."""
