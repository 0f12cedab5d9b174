"""Tables, and the reading of their cells as text, numbers and codes. These modules call no stage of reading."""
