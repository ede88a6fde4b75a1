"""The formats of operator files, one to a module. A file is recognised by its content, never by its name."""
