"""Models that newer ones have replaced. They stay, unchanged, so that their files and bundles open."""
