"""What each command does, as a function. Nothing here prints."""
