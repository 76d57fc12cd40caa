"""One module for each env id, with the parts that only it needs beside it."""
