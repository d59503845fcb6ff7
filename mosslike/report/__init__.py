"""A result as sentences, as a page and as files."""
