"""Files as people save them: any usual encoding, line ending, separator and decimal mark."""
