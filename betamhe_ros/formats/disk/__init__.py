"""Reading the text that people write, and writing results so that nothing is lost."""
