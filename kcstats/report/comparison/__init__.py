"""What is said about one comparison, on its page and in its Word report alike."""
