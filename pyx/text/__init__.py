"""Reading and writing the fields of text files."""
