"""Models that newer ones have replaced. They are here so that their files, bundles and workdirs open."""
