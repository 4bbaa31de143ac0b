"""The server behind `kermack explore`."""
