"""The readers, which turn the bytes of a file into typed cells. `formats` lists them all."""
