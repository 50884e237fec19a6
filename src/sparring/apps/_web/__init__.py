"""The page of `sparring serve`. Its routes under `/_api` are private too."""
