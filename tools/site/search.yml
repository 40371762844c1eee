# The page that a search for each term finds first. Without this, a word's many passing mentions outrank its own page.
theory.ipynb: [CATE, conditional average treatment effect]
