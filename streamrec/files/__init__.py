"""Text as people save it, binary readers, atomic writes, the cache and transcript formats."""
