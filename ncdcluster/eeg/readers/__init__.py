"""One module a format, each of which turns a file into recordings. The table is in ``formats``."""
