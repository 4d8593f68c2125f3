"""The page and the plots that every command shares."""
