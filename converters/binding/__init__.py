"""What the exports for other languages share: a compiler, and the summary as plain numbers."""
