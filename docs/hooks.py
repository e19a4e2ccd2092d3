"""Lays the site out as the repository is, so that one link works in both."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).parent.parent
_PAGES = ("*.md", "docs/**/*.md", "docs/*.png", "examples/*.py", "licjax/weights/*.md")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = (path.relative_to(_ROOT).as_posix() for pattern in _PAGES for path in _ROOT.glob(pattern))
    return Files([*theme, *(File(x, str(_ROOT), config.site_dir, config.use_directory_urls) for x in paths)])
