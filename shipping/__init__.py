"""How the papers' weights in the package are made. licjax/weights/papers.md has the commands."""
