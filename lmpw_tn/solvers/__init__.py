"""The LMPW algorithms, written once against the backend protocol."""
