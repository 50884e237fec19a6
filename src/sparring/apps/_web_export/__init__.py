"""`sparring export --to web`: an opponent that needs no Python."""
