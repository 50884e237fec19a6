"""The games that come with Sparring, and the helpers that several of them share."""
