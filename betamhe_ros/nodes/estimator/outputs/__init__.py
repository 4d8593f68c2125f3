"""What comes of the localizer: poses, diagnostics, and pictures for RViz."""
