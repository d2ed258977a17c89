"""What every layer needs: errors, messages, text and the version."""
