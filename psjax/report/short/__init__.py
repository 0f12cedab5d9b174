"""The short answer: what is printed by default, and the first screen of the page."""
