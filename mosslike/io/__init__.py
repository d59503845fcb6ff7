"""Files in, Table out."""
