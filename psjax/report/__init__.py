"""The whole analysis, its verdict, and their forms as text, figures and a page."""
