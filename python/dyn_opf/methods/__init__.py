"""The algorithms: static, dynamic, local and global."""
